"""A feature as callers see it: its value, and what it could be changed to in the camera's present state."""

from dataclasses import dataclass
from typing import Literal

from camlinkd.cameras.feature import Feature, Kind, Value
from camlinkd.cameras.model import Model
from camlinkd.cameras.planning import plan_change
from camlinkd.cameras.registers import State
from camlinkd.errors import InvalidRequest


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


def describe(model: Model, feature: Feature, state: State) -> Description:
    value, bounds, block = feature.read(state), feature.bounds(state), feature.block(state)
    reason = block.reason if block else "The camera does not tell this value." if value is None else None
    choices = None
    if feature.writable and feature.choices and feature.kind != "boolean":
        choices = [choice for choice in feature.choices if _is_allowed(model, state, feature.name, choice)]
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
    )


def _is_allowed(model: Model, state: State, name: str, value: Value) -> bool:
    try:
        plan_change(model, state, {name: value})
    except InvalidRequest:
        return False
    return True
