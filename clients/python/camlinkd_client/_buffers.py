"""Memory for messages."""

import weakref
from collections import deque

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]

_KEPT = 3
_WORTH_KEEPING = 64 << 10
# Headers differ in length by a few digits, which should not cost a new buffer.
_SLACK = 256


class Buffers:
    """Fresh memory costs a page fault for every 4 KiB, so a buffer is used again once nothing refers to it."""

    def __init__(self) -> None:
        self._lent: deque[tuple[Bytes, weakref.ref[Bytes]]] = deque(maxlen=_KEPT)

    def take(self, size: int) -> Bytes:
        if size < _WORTH_KEEPING:
            return np.empty(size, np.uint8)
        memory = self._returned(size)
        # Through a memoryview, so that every view of the loan has the loan as its base, and keeps it alive.
        loan = np.frombuffer(memory.data, np.uint8, size)
        self._lent.append((memory, weakref.ref(loan)))
        return loan

    def _returned(self, size: int) -> Bytes:
        for index, (memory, loan) in enumerate(self._lent):
            if loan() is None and size <= len(memory) <= size + 2 * _SLACK:
                del self._lent[index]
                return memory
        return np.empty(size + _SLACK, np.uint8)
