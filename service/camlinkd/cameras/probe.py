"""Finding out what is on a link, with reads alone."""

from dataclasses import dataclass

from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.family import Family, Hints, WireProtocol
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.no_camera import Attempt, end_a_line, explain, hear_out, recording
from camlinkd.cameras.registry import FAMILIES, MODEL_NAMES, look_up
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraOffline, Unsupported
from camlinkd.links.buses.base import Bus
from camlinkd.links.link import Link


class UnknownModel(CameraOffline):
    """A camera answers, but there is no driver for it."""


@dataclass(frozen=True)
class Found:
    """A camera that has answered the probe."""

    family: Family
    model: Model
    bus: Bus

    def backend(self, stored: StoredState) -> RegisterBackend:
        return self.family.backend(self.model, self.bus, stored)


async def probe(link: Link, hints: Hints) -> Found:
    expected = look_up(hints.model)
    first = hints.protocol or (expected[0].protocols[0].name if expected else None)
    protocols = sorted(_protocols(hints), key=lambda protocol: protocol.name != first)
    buses = [(protocol, bus) for protocol in protocols for bus in protocol.buses(link, hints)]
    attempts: list[Attempt] = []
    for protocol, bus in buses:
        with recording(link, bus.baud, attempts) as attempt:
            answers = await _answers(bus)
            if attempt.received and not answers:
                await hear_out(link)
        if answers:
            found = await _identify(protocol, bus)
            if protocol != (preferred := found.family.protocols[0]) and not hints.protocol:
                # One lost packet should not leave a camera on its slower protocol.
                for better in (other for its, other in buses if its == preferred):
                    if await _answers(better):
                        return await _identify(preferred, better)
            return found
    if not hints.protocol and not any(attempt.received for attempt in attempts):
        await end_a_line(link, attempts)
    advice = "Check its power and its cable" + ", and the device server's baud rate" * (not link.sets_baud)
    more = filter(None, (family.advice(hints) for family in FAMILIES))
    raise explain(attempts, ". ".join([advice, *more]), knows_baud=link.sets_baud)


def _protocols(hints: Hints) -> list[WireProtocol]:
    """A protocol that the configuration names rules out the others of its families."""
    narrowed = [family for family in FAMILIES if hints.protocol in [each.name for each in family.protocols]]
    every = (protocol for family in FAMILIES for protocol in family.protocols)
    ruled_out = {p for family in narrowed for p in family.protocols if p.name != hints.protocol}
    return [protocol for protocol in dict.fromkeys(every) if protocol not in ruled_out]


async def _answers(bus: Bus) -> bool:
    try:
        return await bus.answers()
    except Unsupported:
        return False


async def _identify(protocol: WireProtocol, bus: Bus) -> Found:
    name = await protocol.identify(bus)
    if not (known := look_up(name.strip(), protocol.name)):
        raise UnknownModel(f"The camera is a {name}, which has no driver. Known are {', '.join(MODEL_NAMES)}.")
    return Found(*known, bus)
