"""Setting a camera up for the check of its frames, from what its model declares."""

from typing import NamedTuple

from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.fitting import leave_out_refused
from camlinkd.cameras.settings import Settings
from camlinkd.errors import WrongState
from camlinkd.imaging.patterns import ALONG_A_LINE, Shape

_SLOWEST_RATE = 5
_MOST_POSITIONS = 5


class PatternView(NamedTuple):
    """One picture to take, and the settings that show it."""

    name: str
    shape: Shape
    settings: dict[str, object]


async def prepare(backend: CameraBackend) -> None:
    """Let the camera run freely, with nothing that could alter a pattern, until the operation ends."""
    model, settings = backend.model, backend.settings
    present = settings.values
    wanted: dict[str, object] = dict(model.frame_check.settings)
    for name in wanted:
        choices = model.by_name[name].choices
        if choices and present[name] not in choices:
            raise WrongState(
                f"{name} is {present[name]}, which could not be put back after the check. "
                f"Set it to one of {', '.join(map(str, choices))} first."
            )
    if (settings.plan(wanted).timing.frame_rate or 0) < _SLOWEST_RATE:
        # A feature that has no value at present could not be put back.
        faster = {name: value for name, value in model.frame_check.faster.items() if present[name] is not None}
        wanted |= leave_out_refused(settings.plan(wanted), faster)[0]
    await backend.override(wanted)


def pattern_views(settings: Settings) -> list[PatternView]:
    """A narrow window shows too little of a pattern that runs along the line, so it sees those at several places."""
    return [
        PatternView(name, shape, {**position, "TestPattern": name})
        for number, position in enumerate(_window_positions(settings))
        for name, shape in settings.model.frame_check.patterns.items()
        if number == 0 or shape in ALONG_A_LINE
    ]


def _window_positions(settings: Settings) -> list[dict[str, int]]:
    """Settings that put the window at places from the left end of the line to the right. At least one, maybe empty."""
    if "OffsetX" not in settings.model.by_name or (geometry := settings.geometry) is None:
        return [{}]
    offset = settings.describe("OffsetX")
    if not (offset.available and offset.max):
        return [{}]
    # Where there are enough of them they overlap, so that no break in a pattern falls between two.
    step, gaps = int(offset.step or 1), min(int(offset.max) // geometry.width + 1, _MOST_POSITIONS - 1)
    return [{"OffsetX": int(offset.max) * gap // gaps // step * step} for gap in range(gaps + 1)]
