"""Long runs of words in a camera: read, written, verified and, if need be, put back."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Protocol

from camlinkd.cameras.capabilities import Supervisor
from camlinkd.errors import CameraError, CameraRefused, CameraTimeout, Cancelled

_ATTEMPTS = 3


class Words(Protocol):
    @property
    def block(self) -> int:
        """How many to move at a time."""

    async def read(self, first: int, count: int, expect: Sequence[int] | None = None) -> list[int]: ...

    async def write(self, first: int, words: Sequence[int]) -> None: ...


@asynccontextmanager
async def undone_by(undo: Callable[[], Awaitable[None]]) -> AsyncIterator[None]:
    """If the block fails or is cancelled, undo it, and add to the error how that went."""
    try:
        yield
    except (CameraError, Cancelled) as error:
        try:
            await undo()
        except CameraError:
            error.add("The table is part written, and could not be put back. Write it again.", undone=False)
        else:
            error.add("The table is as it was.", undone=True)
        raise


async def read_all(words: Words, count: int, supervisor: Supervisor) -> list[int]:
    found: list[int] = []
    while len(found) < count:
        supervisor.step(len(found) / count, "reading")
        found += await words.read(len(found), min(words.block, count - len(found)))
    return found


@asynccontextmanager
async def written(words: Words, wanted: Sequence[int], supervisor: Supervisor) -> AsyncIterator[None]:
    """Write the blocks that differ. They are put back if that fails, or the body of the `with` does."""
    replaced: list[tuple[int, list[int]]] = []

    async def undo() -> None:
        for first, old in reversed(replaced):
            await _write_verified(words, first, old)

    async with undone_by(undo):
        first = 0
        while first < len(wanted):
            supervisor.step(first / len(wanted), "writing")
            new = list(wanted[first : first + words.block])
            if (old := await words.read(first, len(new), new)) != new:
                replaced.append((first, old))
                await _write_verified(words, first, new)
            first += len(new)
        yield


async def _write_verified(words: Words, first: int, block: list[int]) -> None:
    for _ in range(_ATTEMPTS):
        # Reading settles a write that got no answer.
        with suppress(CameraTimeout):
            await words.write(first, block)
        if await words.read(first, len(block), block) == block:
            return
    raise CameraRefused(f"The camera does not keep what is written from entry {first} of the table on.")
