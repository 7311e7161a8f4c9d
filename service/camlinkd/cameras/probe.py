"""Finding out what is on a link, with reads alone."""

from dataclasses import dataclass

from camlinkd.cameras.catalog import MODEL_NAMES, Listing, look_up, name_of_sentech_type
from camlinkd.cameras.no_camera import Attempt, end_a_line, explain, hear_out, recording
from camlinkd.errors import CameraOffline, Unsupported
from camlinkd.links import gencp_bus
from camlinkd.links.bus import Bus
from camlinkd.links.legacy_bus import LegacyBus
from camlinkd.links.link import Link
from camlinkd.links.sentech_bus import SentechBus


@dataclass(frozen=True)
class Hints:
    """What the configuration says. The model only decides what is tried first."""

    model: str | None = None
    protocol: str | None = None
    baud: int | None = None


class UnknownModel(CameraOffline):
    """A camera answers, but there is no driver for it."""


async def probe(link: Link, hints: Hints) -> tuple[Listing, Bus]:
    expected = look_up(hints.model) if hints.model else None
    first = hints.protocol or (expected.protocols[0] if expected else None)
    buses = sorted(_buses(link, hints), key=lambda bus: bus.protocol != first)
    attempts: list[Attempt] = []
    for bus in buses:
        with recording(link, bus.baud, attempts) as attempt:
            found = await _answers(bus)
            if attempt.received and not found:
                await hear_out(link)
        if found:
            listing = await _identify(bus)
            if bus.protocol != listing.protocols[0] and not hints.protocol:
                # One lost packet should not leave a camera on its slower protocol.
                for better in (other for other in buses if other.protocol == listing.protocols[0]):
                    if await _answers(better):
                        return await _identify(better), better
            return listing, bus
    if not hints.protocol and not any(attempt.received for attempt in attempts):
        await end_a_line(link, attempts)
    advice = "Check its power and its cable"
    if not link.sets_baud:
        advice += ", and the device server's baud rate"
    if hints.protocol == "legacy":
        advice += ". A BC camera also ignores the legacy protocol while another program has fixed its baud rate"
    if expected and expected.driver.can_rouse({"TriggerMode": "Off"}):
        advice += ". In external sync it is also silent without pulses on CC1: setting TriggerMode to Off wakes it"
    raise explain(attempts, advice, knows_baud=link.sets_baud)


def _buses(link: Link, hints: Hints) -> list[Bus]:
    # Where the far end sets the rate, deadlines must allow for the slowest.
    bauds = (hints.baud,) if hints.baud else gencp_bus.BAUDS if link.sets_baud else gencp_bus.BAUDS[-1:]
    gencp = [] if hints.protocol == "legacy" else [gencp_bus.GenCPBus(link, baud) for baud in bauds]
    legacy = [] if hints.protocol == "gencp" else [LegacyBus(link)]
    return [*gencp, *legacy, SentechBus(link)]


async def _answers(bus: Bus) -> bool:
    try:
        return await bus.answers()
    except Unsupported:
        return False


async def _identify(bus: Bus) -> Listing:
    if isinstance(bus, SentechBus):
        name = name_of_sentech_type(await bus.read(0x00))
    elif isinstance(bus, LegacyBus):
        name = await bus.read_text(0x10, 32)
    else:
        name = await bus.read_text(0x44, 64)
    listing = look_up(name.strip(), bus.protocol)
    if listing is None or bus.protocol not in listing.protocols:
        raise UnknownModel(f"The camera is a {name}, which has no driver. Known are {', '.join(MODEL_NAMES)}.")
    return listing
