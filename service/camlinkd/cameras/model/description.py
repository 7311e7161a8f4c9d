"""A feature as callers see it: its value, and what it could be changed to in the camera's present state."""

from dataclasses import dataclass, field
from typing import Literal

from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.feature import Feature, Kind, Value
from camlinkd.cameras.model.planning import plan_change
from camlinkd.cameras.model.registers import State
from camlinkd.errors import InvalidRequest


@dataclass(frozen=True, slots=True)
class RuledOutChoice:
    """A choice that the feature has, but that the other settings do not allow at present."""

    value: Value
    reason: str


@dataclass(frozen=True, slots=True)
class Description:
    name: str
    value: Value | None
    type: Kind
    unit: str | None
    min: int | float | None
    max: int | float | None
    step: int | float | None
    choices: list[Value] | None
    access: Literal["rw", "ro"]
    available: bool
    reason: str | None
    """Why it is not available."""
    category: str
    description: str
    stale: bool = False
    """True while the camera cannot be read, so that the value is only the last one known."""
    identity: bool = False
    """True if it tells this camera from others, so that settings, backups and profiles leave it alone."""
    flash: bool = False
    """True if a change writes the camera's flash, and so needs an admin."""
    ruled_out: list[RuledOutChoice] = field(default_factory=list)
    """What is missing from `choices`, and why. Empty while the whole feature is not available."""


def describe(model: Model, feature: Feature, state: State) -> Description:
    value, bounds, lock = feature.read(state), feature.bounds(state), feature.lock(state)
    reason = lock.reason if lock else "The camera does not tell this value." if value is None else None
    choices, ruled_out = None, []
    if feature.writable and feature.choices and feature.kind != "boolean":
        refusals = {choice: _refusal(model, state, feature.name, choice) for choice in feature.choices}
        choices = [choice for choice, refusal in refusals.items() if refusal is None]
        ruled_out = [RuledOutChoice(choice, refusal) for choice, refusal in refusals.items() if refusal and not reason]
    return Description(
        name=feature.name,
        value=value,
        type=feature.kind,
        unit=feature.unit,
        min=bounds.minimum,
        max=bounds.maximum,
        step=bounds.step,
        choices=choices,
        access="rw" if feature.writable else "ro",
        available=reason is None,
        reason=reason,
        category=feature.category,
        description=feature.doc,
        identity=feature.identity,
        flash=feature.flash,
        ruled_out=ruled_out,
    )


def _refusal(model: Model, state: State, name: str, value: Value) -> str | None:
    try:
        plan_change(model, state, {name: value})
    except InvalidRequest as error:
        return error.detail
    return None
