"""Which write comes next, so that every state on the way to a target is legal."""

from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.kinds import Choice, Number
from camlinkd.cameras.model.registers import Register, State

Write = tuple[Register, int]


def next_writes(model: Model, state: State, goal: State) -> list[Write] | None:
    """One write towards the goal, or several that make way for it. Empty at the goal; None if there is no way."""
    pending = [
        (r, goal[r.address]) for r in model.settable if goal.get(r.address, state[r.address]) != state[r.address]
    ]
    pending = [write for write in pending if _can_be_undone(model, state, write[0])] or pending
    for write in pending:
        if _is_legal(model, state, *write):
            return [write]
    if not pending:
        return []
    parking = _parking(model, state)
    parked = state | {register.address: value for register, value in parking}
    # Parking that frees no write would only be taken back by the next step, again and again.
    return parking if any(_is_legal(model, parked, *write) for write in pending) else None


def count_range(model: Model, state: State, register: Register) -> tuple[int, int] | None:
    """The present range of a register whose range depends on others."""
    feature = model.by_name.get(register.name)
    return feature.count_range(state) if register.limits and isinstance(feature, Number) else None


def _can_be_undone(model: Model, state: State, register: Register) -> bool:
    """A write that leaves a state to which no plain write may return, such as a calibration mode, waits until last."""
    feature = model.by_name.get(register.name)
    return not (isinstance(feature, Choice) and state[register.address] in feature.also_shown)


def _is_legal(model: Model, state: State, register: Register, value: int) -> bool:
    if register.frozen_by is not None and state[register.frozen_by]:
        return False
    limits = count_range(model, state, register)
    if limits and not limits[0] <= value <= limits[1]:
        return False
    return model.newly_broken(state, state | {register.address: value}) is None


def _parking(model: Model, state: State) -> list[Write]:
    """Last register first: a register comes after those that it can obstruct."""
    writes: list[Write] = []
    for register in reversed(model.settable):
        park = register.park
        if park is not None and park != state[register.address] and _is_legal(model, state, register, park):
            writes.append((register, park))
            state = state | {register.address: park}
    return writes
