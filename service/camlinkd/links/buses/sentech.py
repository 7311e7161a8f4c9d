"""Registers over Sentech's binary protocol.

A camera that works on a command rejects others (manual 7.1.2, ACh), and the manual does not say how. So within
`waiting_while_busy`, silence and every refusal are waited out, until BUSY reads 0 or `BUSY_SECONDS` have passed.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

from camlinkd.errors import CameraBusy, CameraRefused, CameraTimeout
from camlinkd.links.buses.base import BUSY_PAUSE_SECONDS, RESPONSE_SECONDS, no_answer, refusal
from camlinkd.links.buses.unchecked import Pairing, UncheckedBus
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange
from camlinkd.protocols import sentech

BUSY_SECONDS = 20
"""How long a camera may stay busy. The manual gives no figure."""

_BUSY_REGISTER = 0xAC


class SentechBus(UncheckedBus):
    """The bus of FS cameras, for their main registers or their EEPROM."""

    protocol = "sentech"
    word_bits = 8
    # The camera's type, and its output depth.
    landmarks: ClassVar = {0x00: range(2, 256), 0x12: range(2)}
    parser = sentech.Parser

    def __init__(self, link: Link, pairing: Pairing | None = None, *, eeprom: bool = False) -> None:
        super().__init__(link, sentech.BAUD, pairing)
        self._eeprom = eeprom
        self._procedure: asyncio.Task[object] | None = None

    def eeprom(self) -> "SentechBus":
        return SentechBus(self.link, self.pairing, eeprom=True)

    @contextmanager
    def waiting_while_busy(self) -> Iterator[None]:
        """The waiting ends early once a wait has run out, so that the undo does not wait all over again."""
        self._procedure = asyncio.current_task()
        try:
            yield
        finally:
            self._procedure = None

    @property
    def waits_while_busy(self) -> bool:
        return self._procedure is not None

    @property
    def failing_seconds(self) -> float:
        return 0 if self.waits_while_busy else super().failing_seconds

    async def read(self, address: int, expect: int | None = None) -> int:
        if not self.waits_while_busy:
            return await super().read(address, expect)
        began, refused_while_idle = self.link.now(), False
        while True:
            last_try = self._is_late(began)
            value, refused = await self._read_once(address, expect)
            if value is not None:
                return value
            if refused and refused_while_idle:
                raise refusal(refused)
            was_busy = await self.until_idle(began)
            if last_try:
                raise refusal(refused) if refused else no_answer("read", address)
            # One more try even so, as the camera may have finished just after it refused.
            refused_while_idle = refused is not None and refused.outcome == "refused" and not was_busy

    async def write(self, address: int, value: int, seconds: float = RESPONSE_SECONDS) -> None:
        if self.waits_while_busy:
            await self._write_when_idle(address, value, seconds)
            return
        try:
            await super().write(address, value, seconds)
        except CameraRefused as error:
            # Whatever the code, a busy camera refuses only for now, and its overrides must still be restored later.
            if isinstance(error, CameraBusy) or (await self._read_once(_BUSY_REGISTER))[0] == 0:
                raise
            raise CameraBusy(f"{error.detail} It is busy, so try again.", **error.extra) from None

    async def _write_when_idle(self, address: int, value: int, seconds: float) -> None:
        """A write goes out again only after a refusal which shows that the camera did not act."""
        began = self.link.now()
        while True:
            last_try = self._is_late(began)
            exchange = await self._write_once(address, value, seconds)
            if exchange is None:
                await self.until_idle(began)
            elif exchange.outcome == "ok":
                return
            elif exchange.code is None:
                if self._is_late(began):
                    await self.until_idle(began)
                raise no_answer("write", address)
            elif not (await self.until_idle(began) or exchange.outcome == "busy"):
                raise refusal(exchange)
            elif _may_have_acted(exchange.code):
                raise no_answer("write", address)
            if last_try:
                raise refusal(exchange) if exchange else no_answer("write", address)
            await self._pause_for_busy_camera()

    async def until_idle(
        self, began: float, *, longer: float = 0, when_silent: Callable[[], Awaitable[None]] | None = None
    ) -> bool:
        """Wait until BUSY reads 0, for `BUSY_SECONDS` from `began`. True if the camera was not idle at once."""
        waited = False
        while True:
            last_try, failures = self._is_late(began + longer), self.link.failures
            busy, refused = await self._read_once(_BUSY_REGISTER)
            if busy == 0:
                return waited or self.link.failures != failures
            answers = busy is not None or refused is not None
            if answers:
                self.link.unanswered_since = None
            if last_try:
                # A read that goes beside the procedure may have waited through several commands, and fails alone.
                if self._procedure is asyncio.current_task():
                    self._procedure = None
                    self.link.unanswered_since = None if answers else began
                raise _still_busy(refused) if answers else _still_silent()
            if when_silent and not answers:
                await when_silent()
            waited = True
            await asyncio.sleep(BUSY_PAUSE_SECONDS)

    def _is_late(self, began: float) -> bool:
        return self.link.now() >= began + BUSY_SECONDS

    async def _read_once(self, address: int, expect: int | None = None) -> tuple[int | None, Exchange | None]:
        """One short attempt: the value if there is one, and the refusal if there was one."""
        async with self.link.exclusive(self.baud):
            self.refused = None
            with suppress(CameraTimeout):
                exchange = await self._believable_read(address, expect, RESPONSE_SECONDS)
                if isinstance(exchange.value, int):
                    return exchange.value, None
            return None, self.refused

    async def _write_once(self, address: int, value: int, seconds: float) -> Exchange | None:
        """None if nothing was sent, because the link could not be proved."""
        async with self.link.exclusive(self.baud, writing=True):
            if await self._in_step(self.link.now() + RESPONSE_SECONDS):
                return await self._exchange(address, value, seconds)
            return None

    async def write_unproved(self, address: int, value: int) -> None:
        """Write to a camera that answers no read, and so cannot prove the link. Its reply means nothing."""
        async with self.link.exclusive(self.baud, writing=True):
            self.link.take_unasked()
            await self._exchange(address, value, RESPONSE_SECONDS)

    def _request(self, address: int, value: int | None, *, landmark: bool = False) -> bytes:
        if value is None:
            return sentech.read_request(address, eeprom=self._eeprom and not landmark)
        return sentech.write_request(address, value, eeprom=self._eeprom)

    def _interpret(self, reply: object, exchange: Exchange) -> None:
        match reply, exchange.action:
            case sentech.Data(value), "read":
                exchange.outcome, exchange.value = "ok", value
            case sentech.Receipt(sentech.SUCCESS), "write":
                exchange.outcome = "ok"
            case sentech.Receipt(code), _ if code != sentech.SUCCESS:
                exchange.outcome = "busy" if code == sentech.BUSY else "refused"
                exchange.remark, exchange.code = sentech.code_in_words(code), code


def _may_have_acted(code: int) -> bool:
    """One flipped bit turns an acknowledgement into a refusal, and a failed EEPROM has been written to."""
    return (code ^ sentech.SUCCESS).bit_count() == 1 or code == sentech.EEPROM_FAILED


def _still_busy(refused: Exchange | None) -> CameraTimeout:
    how = f"it refuses every request: {refused.remark}" if refused else "BUSY does not return to 0"
    return CameraTimeout(
        f"The camera stays busy after {BUSY_SECONDS} s, and {how}. Check that it gets lines, or power-cycle it."
    )


def _still_silent() -> CameraTimeout:
    return CameraTimeout(
        f"The camera has given no usable answer for {BUSY_SECONDS} s, which is longer than it may be busy. "
        "Check its power, its cable, any device server and, in external sync, the pulses on CC1."
    )
