"""The versions of a camera's tables, its list of user sets and its list of banks."""

import secrets
from collections.abc import Collection, Iterable, Sequence

from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.capabilities import FFC_BANKS, USER_SETS
from camlinkd.errors import StaleRevision
from camlinkd.runtime.events import Events

SIMULATOR = "simulator"

Expected = Collection[str] | None
"""The versions of which one must still be current for a write to go ahead. None asks for no check."""

_IN_WORDS = {
    "lut": "LUT",
    "ffc": "working FFC table",
    "sequencer": "sequence",
    FFC_BANKS: "FFC banks or the working table",
    SIMULATOR: "simulator's controls",
}


class Versions:
    """A version rises whenever its subject may have changed, and each rise is published as an event.

    It reads `NAME-RUN-NUMBER`. The run is random, so none comes again after a restart or on another node.
    """

    def __init__(self, camera: str, events: Events, *, simulated: bool) -> None:
        self._camera = camera
        self._events = events
        self._run = secrets.token_hex(6)
        self._number = 0
        self._summaries: dict[str, object] = {}
        self.current: dict[str, str] = {SIMULATOR: self._version(SIMULATOR)} if simulated else {}
        """By name. It is replaced, never changed."""

    def advance(self, names: Iterable[str]) -> None:
        if names := list(names):
            self._number += 1
            self.current = self.current | {name: self._version(name) for name in names}
            self._events.publish("versions", camera=self._camera, versions=self.current)

    def advance_all(self) -> None:
        """For when anything in the camera may have changed unseen."""
        self.advance(self._summaries)

    def follow(self, backend: CameraBackend, rewritten: frozenset[str]) -> None:
        """Advance what the backend has rewritten, and what has moved with the settings. Call it between changes."""
        before, self._summaries = self._summaries, _summaries(backend)
        if "ffc" in rewritten:
            # It is what a save to a bank would write, and what a load would replace.
            rewritten |= {FFC_BANKS}
        self.current = {
            name: version for name, version in self.current.items() if name in (*self._summaries, SIMULATOR)
        }
        self.advance(
            name
            for name, summary in self._summaries.items()
            if name in rewritten or name not in before or before[name] != summary
        )

    def check(self, names: Sequence[str], expected: Expected) -> None:
        """Raises `StaleRevision` unless the version of one of these names is among those expected."""
        if expected is not None and not any(self.current.get(name) in expected for name in names):
            what = _IN_WORDS.get(names[0], names[0].replace("_", " "))
            raise StaleRevision(
                f"The {what} may have changed since you last looked, as by another user, a load or a power cut. "
                "Nothing was done. Look again, then repeat the change."
            )

    def _version(self, name: str) -> str:
        return f"{name}-{self._run}-{self._number}"


def _summaries(backend: CameraBackend) -> dict[str, object]:
    """For each name that the camera has, what is known of it without asking the camera."""
    found: dict[str, object] = {name: table.length for name, table in backend.tables.items()}
    if sets := backend.user_sets:
        found[USER_SETS] = sets.list(), sets.unsaved_tables, sets.unsaved_startup
    if ffc := backend.flat_field:
        state = ffc.state()
        found[FFC_BANKS] = ffc.banks(), state.mode, state.stale_reason, state.unsaved, state.loaded_bank
    return found
