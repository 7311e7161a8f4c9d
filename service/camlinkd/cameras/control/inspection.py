"""A read-only comparison of a real camera with its manual and with our assumptions."""

from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from typing import Literal

from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.driver import Driver
from camlinkd.cameras.model.kinds import Number
from camlinkd.cameras.model.registers import MapEntry
from camlinkd.errors import CameraRefused, CameraTimeout, WrongState
from camlinkd.links.buses.base import RESPONSE_SECONDS, Bus


@dataclass(frozen=True)
class Verdict:
    outcome: Literal["agrees", "differs", "untested"]
    subject: str
    seen: str


Inspection = Callable[[RegisterBackend], AsyncIterator[Verdict]]


def judge(agrees: bool, subject: str, seen: str) -> Verdict:
    return Verdict("agrees" if agrees else "differs", subject, seen)


async def try_read(bus: Bus, address: int) -> int | CameraRefused | CameraTimeout:
    try:
        return await bus.read(address)
    except (CameraRefused, CameraTimeout) as error:
        return error


async def refusal_verdict(bus: Bus, reserved: int, words: str) -> Verdict:
    answer = await try_read(bus, reserved)
    seen = f"it reads {answer}" if isinstance(answer, int) else answer.detail
    agrees = isinstance(answer, CameraRefused) and words in answer.detail
    return judge(agrees, f"A read of reserved 0x{reserved:X} is refused, with the expected reason", seen)


async def inspect_camera(backend: RegisterBackend, family: Inspection | None) -> AsyncIterator[Verdict]:
    """The backend must not be loaded: a register that would keep it from connecting is what we are looking for."""
    driver = backend.driver
    for space in dict.fromkeys(("", *driver.model.other_registers)):
        for entry in driver.model.register_map(space):
            if entry.access != "wo":
                yield await _read_entry(backend, space, entry)
    try:
        await backend.load()
    except (CameraRefused, CameraTimeout) as error:
        yield judge(False, "All features can be read", error.detail)
        return
    for verdict in _judge_features(driver):
        yield verdict
    if family:
        async for verdict in family(backend):
            yield verdict
    link = driver.bus.link
    answered = [each for each in link.trace.recent if each.outcome == "ok"]
    slowest = max(each.seconds for each in answered)
    yield judge(slowest < RESPONSE_SECONDS, f"Answers come within {RESPONSE_SECONDS} s", f"{slowest:.3f} s at most")


async def _read_entry(backend: RegisterBackend, space: str, entry: MapEntry) -> Verdict:
    subject = f"{space} 0x{entry.address:02X} {entry.name}".strip()
    register = None if space else backend.model.registers.get(entry.address)
    try:
        bus = backend.raw.bus_for(entry.address, space)
        if register and register.text:
            return judge(True, subject, repr(await bus.read_text(entry.address, register.text)))
        # Both ends of a table, since the manuals misprint several last addresses.
        stride = 4 if entry.address > 0xFF else 1
        ends = dict.fromkeys((entry.address, entry.address + stride * (entry.count - 1)))
        return judge(True, subject, " ... ".join([f"0x{await bus.read(address):X}" for address in ends]))
    except WrongState as error:
        return Verdict("untested", subject, error.detail)
    except (CameraRefused, CameraTimeout) as error:
        excused = entry.conditional or (register and register.optional)
        return Verdict("untested" if excused else "differs", subject, error.detail)


def _judge_features(driver: Driver) -> list[Verdict]:
    model, state = driver.model, driver.state
    told_limits = {address for register in model.registers.values() for address in register.limit_addresses}
    by_the_manual = {address: value for address, value in state.items() if address not in told_limits}
    verdicts = []
    for feature in model.features:
        value, count = feature.read(state), feature.count(state)
        if feature.choices and count is not None and feature.kind != "boolean":
            verdicts.append(judge(value in feature.choices, f"{feature.name} is a documented value", str(value)))
        if isinstance(feature, Number) and feature.writable and count is not None:
            low, high = feature.count_range(by_the_manual)
            verdicts.append(judge(low <= count <= high, f"{feature.name} is in its documented range", str(value)))
            if addresses := feature.registers[0].limit_addresses:
                subject = f"The camera's limits for {feature.name} are {low} to {high} counts"
                if any(address not in state for address in addresses):
                    verdicts.append(Verdict("untested", subject, "it does not tell them"))
                else:
                    least, most = (state[address] for address in addresses)
                    close = abs(least - low) <= abs(low) / 1000 and abs(most - high) <= abs(high) / 1000
                    verdicts.append(judge(close, subject, f"{least} to {most}"))
    broken = [rule.message for rule in model.rules if rule.broken(state)]
    return [*verdicts, judge(not broken, "The present settings keep every rule", " ".join(broken) or "they do")]
