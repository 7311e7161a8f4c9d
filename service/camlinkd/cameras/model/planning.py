"""From the values that a caller asks for to the state that the camera should end in. Nothing here does I/O."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.feature import Feature, quoted
from camlinkd.cameras.model.kinds import Number
from camlinkd.cameras.model.registers import State
from camlinkd.errors import ConflictingFeatures, InvalidRequest, InvalidValue, ReadOnly


@dataclass(frozen=True, slots=True)
class Plan:
    target: State
    """The state that is expected afterwards."""
    asked: frozenset[int] = frozenset()
    """The registers of the features that the caller named."""


def plan_change(model: Model, state: State, request: Mapping[str, object]) -> Plan:
    """Raises an `InvalidRequest` unless the whole of the final state is legal."""
    for name in request:
        if not model.feature(name).writable:
            raise ReadOnly(f"{name} is read-only. Leave it out.", feature=name)
    draft, counts = _draft(model, state, request)
    # A value can stand while its register holds another, as the height of a partial scan does in a normal one.
    needless = {
        name
        for name, count in counts.items()
        if model.by_name[name].count(state) == count
        and any(draft[r.address] != state[r.address] for r in model.by_name[name].registers)
    }
    if needless:
        with suppress(InvalidRequest):
            leaner, _ = _draft(model, state, {name: request[name] for name in request if name not in needless})
            if model.values(leaner) == model.values(draft):
                draft = leaner
    for chosen in model.chosen:
        chosen.update(state, draft)
    return Plan(draft, frozenset(r.address for name in counts for r in model.by_name[name].registers))


def _draft(model: Model, state: State, request: Mapping[str, object]) -> tuple[State, dict[str, int]]:
    """The final state, and the count of each feature that was put into it."""
    draft = dict(state)
    counts: dict[str, int] = {}
    for feature in model.features:
        if feature.name in request:
            try:
                count = _draft_feature(model, feature, draft, request)
            except InvalidRequest as error:
                error.extra["feature"] = feature.name
                raise
            if count is not None:
                counts[feature.name] = count
        elif feature.follow:
            feature.follow(state, draft)
        else:
            continue
        _forget_moved_limits(model, feature, state, draft)
    for name, count in counts.items():
        _check_shared_limit(model.by_name[name], count, draft, request)
    if rule := model.newly_broken(state, draft):
        raise ConflictingFeatures(rule.message)
    for name, count in counts.items():
        if model.by_name[name].count(draft) != count:
            raise _conflict(model.by_name[name], draft, request)
    return draft, counts


def _draft_feature(model: Model, feature: Feature, draft: State, request: Mapping[str, object]) -> int | None:
    """Put one value into the draft and return its count, or None if there is nothing to write for it."""
    value = request[feature.name]
    if lock := feature.lock(draft):
        standing = feature.read(draft)
        if value == standing and isinstance(value, bool) == isinstance(standing, bool):
            return None
        if standing is None or not any(name in request for name in lock.lifted_by):
            raise ConflictingFeatures(f"{feature.name} cannot be changed now. {lock.reason}")
    count = feature.to_count(value, draft)
    if feature.alias in request and feature.alias is not None:
        _check_alias(model.by_name[feature.alias], feature, count, draft)
        return None
    feature.store(draft, count)
    return count


def _check_alias(first: Feature, second: Feature, count: int, draft: State) -> None:
    trial = dict(draft)
    second.store(trial, count)
    one, other = first.read(draft), first.read(trial)
    if not (isinstance(one, float) and isinstance(other, float) and math.isclose(one, other, rel_tol=1e-3)):
        raise ConflictingFeatures(f"{first.name} and {second.name} are one setting, and these disagree. Give only one.")


def _forget_moved_limits(model: Model, feature: Feature, state: State, draft: State) -> None:
    """Limits that the camera told for its present state say nothing of the drafted one."""
    for register in feature.registers:
        if not register.camera_adjusted and draft.get(register.address) != state.get(register.address):
            for moved in register.moves:
                for address in model.registers[moved].limit_addresses:
                    draft.pop(address, None)


def _check_shared_limit(feature: Feature, count: int, draft: State, request: Mapping[str, object]) -> None:
    if not isinstance(feature, Number) or not (limit := feature.shared_limit):
        return
    taken, total = limit.taken(draft), limit.total(draft)
    if count + taken <= total:
        return
    if limit.partner in request:
        raise ConflictingFeatures(f"{feature.name} {count} and {limit.partner} {taken} add up to more than {total}.")
    raise InvalidValue(
        f"{feature.name} can be {total - taken} at most while {limit.partner} is {taken}, not {count}. "
        "Change both in one PATCH.",
        feature=feature.name,
    )


def _conflict(feature: Feature, draft: State, request: Mapping[str, object]) -> ConflictingFeatures:
    lock = feature.lock(draft)
    why = lock.reason if lock else feature.hint or f"The rest of the change makes it {quoted(feature.read(draft))}."
    return ConflictingFeatures(f"{feature.name} cannot be {quoted(request[feature.name])}. {why}", feature=feature.name)
