"""Tells GenCP packets from legacy commands on one line, as a BC camera does."""

import re

from camlinkd.simulator.wire.dialect import Request
from camlinkd.simulator.wire.gencp import HEADER_BYTES, PREAMBLE, GenCp, packet_length
from camlinkd.simulator.wire.legacy import Legacy

_BINARY = re.compile(rb"[^\r -~]+")


class DualProtocol:
    """Hands each byte to the protocol whose message it continues."""

    def __init__(self, gencp: GenCp, legacy: Legacy) -> None:
        self._gencp = gencp
        self._legacy = legacy
        self._held = b""

    def forget(self) -> None:
        """Give up on a GenCP packet that was begun."""
        self._held = b""

    def feed(self, data: bytes, *, legacy_on: bool) -> list[Request]:
        data, self._held = self._held + data, b""
        requests: list[Request] = []
        while data:
            text, mark, rest = data.partition(PREAMBLE[:1])
            if legacy_on:
                requests += self._commands(text)
            if not mark:
                break
            self._legacy.forget()
            data = mark + rest
            if not PREAMBLE.startswith(data[:2]):
                data = rest
                continue
            length = packet_length(data[:HEADER_BYTES]) if len(data) >= HEADER_BYTES else HEADER_BYTES
            if length is None:
                data, legacy_on = rest, False  # the remains of a corrupt packet are not text
            elif length > len(data):
                self._held = data
                break
            else:
                requests.append(Request(self._gencp, data[:length]))
                data = data[length:]
        return requests

    def _commands(self, text: bytes) -> list[Request]:
        """A byte that no command holds starts the line afresh."""
        first, *others = _BINARY.split(text)
        requests = self._legacy.feed(first)
        for piece in others:
            self._legacy.forget()
            requests += self._legacy.feed(piece)
        return requests
