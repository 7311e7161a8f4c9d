"""Registers over a link, whatever the protocol."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from camlinkd.errors import CameraBusy, CameraRefused, CameraTimeout, Unsupported
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange

RESPONSE_SECONDS = 0.4
"""GenCP allows a camera 300 ms. The other manuals give no figure, so all get that and a margin."""

RETRY_SECONDS = 2.5
"""How long a read keeps trying."""

BUSY_PAUSE_SECONDS = 0.02


class Bus(ABC):
    """A refusal is `CameraRefused`, silence is `CameraTimeout`, and a transport that has gone is `CameraOffline`."""

    protocol: ClassVar[str]
    word_bits: ClassVar[int] = 32

    def __init__(self, link: Link, baud: int) -> None:
        self.link = link
        self.baud = baud

    @property
    def failing_seconds(self) -> float:
        """How long the camera has gone without answering, unless it is allowed to at present."""
        return self.link.failing_seconds

    @abstractmethod
    async def answers(self) -> bool:
        """Whether a camera speaks this protocol at this rate. Quick, and harmless to the other families."""

    @abstractmethod
    async def read(self, address: int, expect: int | None = None) -> int:
        """`expect` is the likely value: a protocol with no checksum need not read that one twice."""

    @abstractmethod
    async def write(self, address: int, value: int, seconds: float = RESPONSE_SECONDS) -> None:
        """The camera acts once at most. After a `CameraTimeout`, nobody knows whether it did."""

    async def read_text(self, address: int, length: int, expect: str | None = None) -> str:
        raise Unsupported(f"The {self.protocol} protocol cannot read text.")

    async def write_text(self, address: int, length: int, text: str) -> None:
        raise Unsupported(f"The {self.protocol} protocol cannot write text.")

    @property
    def block_words(self) -> int:
        """The most words that one exchange is thought to carry."""
        return 1

    async def read_words(self, address: int, count: int, expect: Sequence[int] | None = None) -> list[int]:
        return [await self.read(address + 4 * i, expect[i] if expect else None) for i in range(count)]

    async def write_words(self, address: int, words: Sequence[int]) -> None:
        for i, word in enumerate(words):
            await self.write(address + 4 * i, word)


def no_answer(action: str, address: int) -> CameraTimeout:
    return CameraTimeout(
        f"The camera gave no usable answer to the {action} of 0x{address:02X}. "
        "Check its power, its cable and any device server."
    )


def refusal(exchange: Exchange) -> CameraRefused:
    what = f"the {exchange.action} of 0x{exchange.address:02X}"
    why = exchange.remark or "it does not say why"
    kind = CameraBusy if exchange.outcome == "busy" else CameraRefused
    return kind(f"The camera refused {what}: {why}.", camera_code=exchange.code)


def printable(raw: bytes) -> str:
    """A camera's string, up to its NUL, with nothing in it that a terminal or a log would act on."""
    text = raw.partition(b"\0")[0].decode("utf-8", "replace")
    return "".join(char if char.isprintable() else "\ufffd" for char in text)
