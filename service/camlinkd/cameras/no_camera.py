"""Why a probe found no camera, told from the bytes that came back."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Literal

from camlinkd.errors import CameraOffline, Unsupported
from camlinkd.links.buses.base import RESPONSE_SECONDS
from camlinkd.links.buses.legacy import LegacyBus
from camlinkd.links.buses.sentech import SentechBus
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange

Finding = Literal["silence", "echo", "unknown_protocol", "refusal", "unreliable"]

_KEPT_BYTES, _SHOWN_BYTES = 512, 48
_TEXT_BAUD = 9600
_QUIET_SECONDS = 0.05
_ESCAPES = {ord("\r"): "\\r", ord("\n"): "\\n", ord('"'): '\\"', ord("\\"): "\\\\"}
_LANDMARKS = {bus.protocol: bus.landmarks for bus in (LegacyBus, SentechBus)}
_PROBES_TO_CONFIRM = 3


class NoCamera(CameraOffline):
    """The link works, but no camera on it could be identified."""

    def __init__(self, finding: Finding, detail: str) -> None:
        super().__init__(detail)
        self.finding = finding


@dataclass
class Attempt:
    """What one protocol's probe sent and received, at one baud rate."""

    baud: int
    received: bytes = b""
    exchanges: list[Exchange] = field(default_factory=list)

    @property
    def without_echo(self) -> bytes:
        rest = self.received
        for exchange in self.exchanges:
            # An echo often ends its line in its own way.
            rest = rest.replace(exchange.sent.rstrip(b"\r\n"), b"", 1)
        return rest if rest == self.received else rest.lstrip(b"\r\n")


@contextmanager
def recording(link: Link, baud: int, attempts: list[Attempt]) -> Iterator[Attempt]:
    """Add what happens on the link during the block to `attempts`."""
    attempt, first = Attempt(baud), link.trace.exchanges

    def keep(data: bytes) -> None:
        attempt.received += data[: _KEPT_BYTES - len(attempt.received)]

    link.tap = keep
    try:
        yield attempt
    finally:
        link.tap = None
    if count := link.trace.exchanges - first:
        attempt.exchanges = list(link.trace.recent)[-count:]
    attempts.append(attempt)


async def hear_out(link: Link) -> None:
    """A bus gives up at the first wrong byte. The rest of that answer must not count for the next baud rate."""
    give_up = link.now() + RESPONSE_SECONDS
    while link.now() < give_up and await link.receive(link.now() + _QUIET_SECONDS):
        pass


async def end_a_line(link: Link, attempts: list[Attempt]) -> None:
    """Send CR LF, which no other probe holds, and before which some cameras with text commands say nothing."""
    with suppress(Unsupported), recording(link, _TEXT_BAUD, attempts):
        async with link.exclusive(_TEXT_BAUD):
            exchange, deadline = Exchange("text", "read", 0, b"\r\n"), link.now() + RESPONSE_SECONDS
            with link.exchange(exchange):
                while link.now() < deadline and await link.receive(deadline, exchange):
                    exchange.outcome = "garbled"


def explain(attempts: Sequence[Attempt], advice: str, *, knows_baud: bool) -> NoCamera:
    """`advice` is what to check if a camera that we know should be there."""
    heard = [attempt for attempt in attempts if attempt.received]
    if not heard:
        return NoCamera("silence", f"No camera answers. {advice}.")
    if known := _known_protocol([exchange for attempt in heard for exchange in attempt.exchanges]):
        return known
    # At a wrong rate text arrives as noise, so the most legible answer is the one at the right rate.
    best = max(heard, key=lambda attempt: _legibility(attempt.without_echo))
    rate = f"at {best.baud} baud" if knows_baud else "at the device server's baud rate"
    if not best.without_echo:
        return NoCamera(
            "echo",
            f"Only an echo of the probe's own bytes comes back {rate}: {_shown(best.received)}. That is a loop-back "
            "plug, a short in the cable, or a camera with text commands that echoes, for which there is no driver. "
            "Check the cable and the port.",
        )
    echoes = "echoes the probe and " if best.without_echo != best.received else ""
    return NoCamera(
        "unknown_protocol",
        f"Something {echoes}answers {rate} in a protocol that camlinkd does not know: {_shown(best.without_echo)}. "
        "Legible text means a device that has no driver here. Other bytes may also be noise or a wrong baud rate: "
        "check the port, the cable and the rate.",
    )


def _known_protocol(exchanges: Sequence[Exchange]) -> NoCamera | None:
    """A camera that we know can fail a probe too, and must not be reported as an unknown one."""
    for exchange in exchanges:
        if exchange.protocol == SentechBus.protocol and exchange.code is not None:
            return NoCamera(
                "refusal",
                f"A camera answers in the sentech protocol, but refuses to be read: {exchange.remark}. "
                "If it stays so, power-cycle it.",
            )
    for exchange in exchanges:
        if exchange.value in _LANDMARKS.get(exchange.protocol, {}).get(exchange.address, ()):
            return NoCamera(
                "unreliable",
                f"A camera answers in the {exchange.protocol} protocol, but too many answers are lost or wrong. "
                "Check its cable, and that no other program uses the port.",
            )
    return None


def _legibility(data: bytes) -> tuple[float, int]:
    legible = sum(byte in b"\r\n" or _is_printable(byte) for byte in data)
    # The 1 keeps a stray letter from beating a sentence with one control character in it.
    return legible / (len(data) + 1), len(data)


def _is_printable(byte: int) -> bool:
    return 0x20 <= byte < 0x7F


def _shown(data: bytes) -> str:
    """As hex and as printable ASCII on one line, so that it stays text in a log, a terminal or a TOML comment."""
    start = data[:_SHOWN_BYTES]
    text = "".join(_ESCAPES.get(byte, chr(byte) if _is_printable(byte) else ".") for byte in start)
    return f'{start.hex(" ").upper()} ("{text}")' + " and more" * (len(data) > len(start))


class SteadyReason:
    """Keeps an offline camera's reason from changing at every retry, as noise or a counter in the answer would."""

    def __init__(self) -> None:
        self._shown: NoCamera | None = None
        self._latest: deque[NoCamera] = deque(maxlen=_PROBES_TO_CONFIRM)

    def after(self, error: NoCamera, standing: str | None) -> str:
        """The reason to give after this probe, where `standing` is the one given so far."""
        shown = self._shown
        self._latest.append(error)
        if (
            shown is None
            or shown.detail != standing
            or shown.finding == "silence"
            or all(each.detail == error.detail for each in self._latest)
            or all(each.finding != shown.finding for each in self._latest)
        ):
            self._shown = shown = error
        return shown.detail
