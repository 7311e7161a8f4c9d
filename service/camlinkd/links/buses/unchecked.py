"""Trustworthy registers over a protocol whose replies carry neither an address nor a checksum.

A late or doubled reply looks like the answer to the next request, and a damaged one like another value. So:

- A value is believed when it is the expected one, or when two reads agree and a read with a known answer
  between them has come back right.
- After anything odd (silence, noise, unasked bytes, reads that disagree) the link is out of step. Nothing else is
  sent until a random series of reads with known, distinct answers has come back right.
"""

import asyncio
import random
from abc import abstractmethod
from collections.abc import Container, Mapping
from dataclasses import dataclass
from typing import ClassVar

from camlinkd.errors import CameraRefused
from camlinkd.links.buses.base import BUSY_PAUSE_SECONDS, RESPONSE_SECONDS, RETRY_SECONDS, Bus, no_answer, refusal
from camlinkd.links.link import Link
from camlinkd.links.trace import Exchange
from camlinkd.protocols import legacy, sentech

_QUIET_SECONDS = 0.03
_LONGEST_REPLY = 9
_PROOF_READS = range(4, 13)
# A reply that never came may still overtake a later one, so for this long every value is read twice.
_WARY_SECONDS = 15


@dataclass(slots=True)
class Pairing:
    """Whether requests and replies are known to pair up. Buses that speak one protocol on one link share it."""

    proved: bool = False
    due_replies: int = 0
    wary_until: float = 0.0


class UncheckedBus(Bus):
    """What the legacy and the Sentech bus share. A subclass supplies the messages and the known registers."""

    landmarks: ClassVar[Mapping[int, Container[int]]]
    """Two addresses, each with the answers that only it can give."""
    parser: ClassVar[type[legacy.Parser | sentech.Parser]]

    def __init__(self, link: Link, baud: int, pairing: Pairing | None = None) -> None:
        super().__init__(link, baud)
        self.pairing = pairing or Pairing()
        self.refused: Exchange | None = None
        """The latest exchange, if the camera refused it."""

    @abstractmethod
    def _request(self, address: int, value: int | None, *, landmark: bool = False) -> bytes: ...

    @abstractmethod
    def _interpret(self, reply: object, exchange: Exchange) -> None:
        """Set the exchange's outcome, and its value or remark."""

    async def _explain(self, refused: Exchange) -> CameraRefused:
        return refusal(refused)

    async def answers(self) -> bool:
        async with self.link.exclusive(self.baud):
            # Another family's probe may lie unfinished in the camera, and spoil the first request.
            due = self.pairing.due_replies
            return await self._prove() or (self.pairing.due_replies == due and await self._prove())

    async def read(self, address: int, expect: int | None = None) -> int:
        async with self.link.exclusive(self.baud):
            exchange = await self._believable_read(address, expect)
            if isinstance(exchange.value, int):
                return exchange.value
            raise await self._explain(exchange)

    async def write(self, address: int, value: int, seconds: float = RESPONSE_SECONDS) -> None:
        async with self.link.exclusive(self.baud, writing=True):
            give_up = self.link.now() + RETRY_SECONDS
            while await self._in_step(give_up):
                exchange = await self._exchange(address, value, seconds)
                if exchange.outcome == "ok":
                    return
                if exchange.outcome in ("timeout", "garbled"):
                    break
                if exchange.outcome == "refused" or self.link.now() > give_up:
                    raise await self._explain(exchange)
                await self._pause_for_busy_camera()
            raise no_answer("write", address)

    async def _believable_read(self, address: int, expect: int | None, seconds: float = RETRY_SECONDS) -> Exchange:
        give_up = self.link.now() + seconds
        previous: Exchange | None = None
        while await self._in_step(give_up):
            exchange = await self._exchange(address, None, RESPONSE_SECONDS)
            if exchange.outcome == "busy":
                if self.link.now() > give_up:
                    return exchange
                await self._pause_for_busy_camera()
            elif not self.pairing.proved:
                previous = None
                self.link.trace.retries += 1
            elif previous is None:
                if expect is not None and exchange.value == expect and self.link.now() > self.pairing.wary_until:
                    return exchange
                previous = exchange if await self._still_in_step(exchange.value) else None
            elif exchange.value == previous.value:
                return exchange
            else:
                previous, expect, self.pairing.proved = None, None, False
                self.link.trace.retries += 1
        raise no_answer("read", address)

    async def _still_in_step(self, last_value: object) -> bool:
        """Replies that run behind their requests can agree with each other, but not with this as well."""
        address = next(address for address, answers in self.landmarks.items() if last_value not in answers)
        self.pairing.proved = await self._reads_as_known(address) and self.pairing.proved
        return self.pairing.proved

    async def _reads_as_known(self, address: int) -> bool:
        exchange = await self._exchange(address, None, RESPONSE_SECONDS, landmark=True)
        return exchange.value in self.landmarks[address]

    async def _pause_for_busy_camera(self) -> None:
        self.link.trace.retries += 1
        await asyncio.sleep(BUSY_PAUSE_SECONDS)

    async def _in_step(self, give_up: float) -> bool:
        if self.link.take_unasked():
            self.pairing.proved = False
        while not self.pairing.proved and self.link.now() < give_up:
            await self._prove()
        return self.pairing.proved

    async def _prove(self) -> bool:
        if await self._falls_quiet():
            # Random, and longer when more is due, so that the late answers to earlier proofs cannot pass for this one.
            addresses = list(self.landmarks)
            length = _PROOF_READS[min(self.pairing.due_replies, len(_PROOF_READS) - 1)]
            for address in addresses + random.choices(addresses, k=length - len(addresses)):
                if not await self._reads_as_known(address):
                    break
            else:
                self.pairing.proved, self.pairing.due_replies = True, 0
                self.link.unanswered_since = None
                return True
        self.pairing.proved = False
        return False

    async def _falls_quiet(self) -> bool:
        give_up = self.link.now() + RESPONSE_SECONDS
        while await self.link.receive(self.link.now() + _QUIET_SECONDS):
            if self.link.now() > give_up:
                self.link.note_failure()
                return False
        return True

    async def _exchange(self, address: int, value: int | None, seconds: float, *, landmark: bool = False) -> Exchange:
        request = self._request(address, value, landmark=landmark)
        exchange = Exchange(self.protocol, "read" if value is None else "write", address, request, value)
        deadline = self.link.now() + self.link.wire_seconds(len(request) + _LONGEST_REPLY) + seconds
        # Out of step until shown otherwise, so that not even a cancelled caller can leave a reply for the next one.
        was_proved, self.pairing.proved = self.pairing.proved, False
        parser = self.parser()
        with self.link.exchange(exchange):
            while data := await self.link.receive(deadline, exchange):
                if replies := parser.feed(data):
                    exchange.outcome = "garbled"
                    if len(replies) == 1 and not parser.buffered:
                        self._interpret(replies[0], exchange)
                    break
        self.refused = exchange if exchange.outcome in ("refused", "busy") else None
        if exchange.outcome == "timeout":
            self.pairing.due_replies += 1
            self.pairing.wary_until = self.link.now() + _WARY_SECONDS
        elif exchange.outcome != "garbled" and was_proved:
            self.pairing.proved = True
            self.link.unanswered_since = None
        return exchange
