"""The check of a camera's picture path: its test patterns, as they arrive through the cable and the grabber."""

import asyncio
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from camlinkd.access.audit import AuditAction
from camlinkd.acquisition.frame import Frame
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.fitting import leave_out_refused
from camlinkd.cameras.settings import Change, Settings
from camlinkd.errors import CameraTimeout, WrongState
from camlinkd.imaging.geometry import Geometry
from camlinkd.imaging.judge import Judgement, judge, sample
from camlinkd.imaging.miswiring import FrameFinding
from camlinkd.imaging.patterns import ALONG_A_LINE, Picture, Shape
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.supervisor import JobSupervisor, start_job

FrameVerdict = Literal["correct", "size_and_rate_only", "inconclusive", "wrong"]

_RATE_TOLERANCE = 0.2
"""The camera's rate is calculated, and the frames may be timed by a busy host."""

_SUMMARIES: dict[FrameVerdict, str] = {
    "correct": "The picture is correct.",
    "size_and_rate_only": "This camera has no test pattern, so only the size and the rate were checked.",
    "inconclusive": "Nothing wrong was found, but the patterns could not prove the picture.",
    "wrong": "The picture is wrong.",
}
_SLOWEST_RATE = 5
_MOST_POSITIONS = 5


@dataclass(frozen=True)
class FrameCheck:
    ok: bool
    """True if the verdict is `correct` or `size_and_rate_only`."""
    verdict: FrameVerdict
    summary: str
    findings: list[FrameFinding]
    unchecked: list[str]
    """What could not be checked, in sentences."""
    patterns: list[str]
    """The test patterns that arrived."""
    width: int
    height: int
    pixel_format: str
    taps: int
    """This and the three before it are what the camera sends."""
    expected_fps: float | None
    """The camera's calculated rate during the check, for which it runs freely."""
    measured_fps: float | None
    """With the frames that the grabber says it lost."""
    lost: int
    """Frames that the grabber lost while the rate was measured."""
    revision: int
    """Of the settings that were checked."""


class _BadFrames(Exception):
    """No frame comes that could be judged."""

    def __init__(self, finding: FrameFinding) -> None:
        self.finding = finding


async def check_frames(camera: Camera) -> Job[FrameCheck]:
    """Start the job. It overrides settings with `CameraBackend.override`, which restores them however the job ends."""

    def check(backend: CameraBackend) -> Geometry:
        geometry = camera.running_stream().geometry
        if not (geometry and backend.output_running):
            raise WrongState(
                f"The camera's output is stopped. POST /v1/cameras/{camera.id}/acquisition/start starts it."
            )
        return geometry

    async def work(backend: CameraBackend, supervisor: JobSupervisor) -> _Check:
        run = _Check(backend, supervisor, check(backend))
        await run.run()
        audited["frames"] = (None, run.verdict)
        return run

    audited: dict[str, tuple[None, FrameVerdict | None]] = {"frames": (None, None)}
    return await start_job(camera, AuditAction("check_frames", about=audited), work, _Check.result, check)


@dataclass
class _Check:
    """One run of the check, and what it has found so far."""

    backend: CameraBackend
    supervisor: JobSupervisor
    geometry: Geometry
    pictures: list[Picture] = field(default_factory=list)
    findings: list[FrameFinding] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    judgement: Judgement = field(default_factory=Judgement)
    expected_fps: float | None = None
    measured_fps: float | None = None
    lost: int = 0

    async def run(self) -> None:
        self.supervisor.step(0, "preparing the camera")
        self.supervisor.hide_frames()
        await prepare(self.backend)
        camera = self.supervisor.camera
        camera.require_stream().follow_override(replace(self.backend.settings, revision=camera.settings.revision))
        try:
            await self._measure_rate()
            await self._take_patterns()
        except _BadFrames as error:
            self.findings.append(error.finding)
        else:
            self.supervisor.step(0.9, "judging the pictures")
            self.judgement = await asyncio.to_thread(judge, self.pictures, self.geometry)
        if self.verdict == "wrong":
            await self._require_steady_camera()
        self.supervisor.step(0.95, "putting the camera back in order")

    @property
    def verdict(self) -> FrameVerdict:
        if self.findings or self.judgement.findings:
            return "wrong"
        if not self.backend.model.frame_check.patterns:
            return "size_and_rate_only"
        return "correct" if self.judgement.conclusive else "inconclusive"

    def result(self, change: Change) -> FrameCheck:
        findings, unchecked = self.judgement.findings + self.findings, self.judgement.unchecked + self.unchecked
        patterns = list(dict.fromkeys(each.name for each in self.pictures if each.shape != "scene"))
        verdict = self.verdict
        summary = _SUMMARIES[verdict]
        if verdict == "correct" and unchecked:
            summary = "The picture is correct, as far as it could be checked."
        if not self.backend.model.frame_check.patterns:
            unchecked.append("Without a test pattern, the order of the pixels and their bits cannot be checked.")
        return FrameCheck(
            ok=verdict in ("correct", "size_and_rate_only"),
            verdict=verdict,
            summary=summary,
            findings=findings,
            unchecked=unchecked,
            patterns=patterns,
            width=self.geometry.width,
            height=self.geometry.height,
            pixel_format=self.geometry.pixel_format,
            taps=self.geometry.taps,
            expected_fps=self.expected_fps and round(self.expected_fps, 2),
            measured_fps=self.measured_fps and round(self.measured_fps, 2),
            lost=self.lost,
            revision=change.after.revision,
        )

    async def _require_steady_camera(self) -> None:
        """The grabber must not be blamed for a camera that stopped showing what it was told to."""
        told = self.backend.settings
        await self.backend.refresh()
        if self.backend.settings.camera_differs_from(told):
            self.backend.forget_volatile()
            raise WrongState(
                "The camera's settings changed by themselves during the check, as after a power cut, so there is no "
                "verdict. Look at its settings, and check again."
            )

    async def _measure_rate(self) -> None:
        self.supervisor.step(0.1, "measuring the rate")
        stream = self.supervisor.camera.require_stream()
        first = await self._frame()
        self.pictures.append(sample("scene", "scene", first.pixels))
        self.expected_fps = expected = self.backend.settings.timing.frame_rate
        if expected is None or stream.grabber.unpaced:
            self.unchecked.append("The grabber does not deliver at the camera's pace, so the rate was not checked.")
            return
        lost_before, began = stream.status().lost, asyncio.get_running_loop().time()
        while True:
            last = await self._frame()
            waited = asyncio.get_running_loop().time() - began
            self.lost = stream.status().lost - lost_before
            self.measured_fps = (last.seq - first.seq) * 1e9 / max(last.timestamp_ns - first.timestamp_ns, 1)
            right = abs(self.measured_fps / expected - 1) <= _RATE_TOLERANCE
            if waited >= self.supervisor.camera.services.timeouts.rate_check[0 if right else 1]:
                break
        if not right:
            self.findings.append(_wrong_rate(self.measured_fps, expected))

    async def _take_patterns(self) -> None:
        views = pattern_views(self.backend.settings)
        for done, view in enumerate(views):
            self.supervisor.step(0.2 + 0.7 * done / len(views), f"looking at the pattern {view.name}")
            await self.backend.override(view.settings)
            self.pictures.append(sample(view.name, view.shape, (await self._frame()).pixels))

    async def _frame(self) -> Frame:
        stream = self.supervisor.camera.require_stream()
        # A line-scan frame that was begun before the camera ran freely may be short.
        for _ in range(3):
            try:
                frame = await self.supervisor.frame()
            except CameraTimeout as error:
                if misfit := stream.health.misfit:
                    raise _BadFrames(FrameFinding("wrong_size", *misfit)) from None
                cure = "Check the cable, and that the grabber reads this camera's socket and waits for no trigger."
                raise _BadFrames(FrameFinding("no_frames", error.detail, cure)) from None
            if frame.geometry == self.geometry and not frame.partial:
                return frame
        meaning = f"Frames end after {len(frame.pixels)} of their {self.geometry.height} lines."
        cure = "Check that the grabber ends no frame by a trigger or a timeout of its own."
        raise _BadFrames(FrameFinding("wrong_size", meaning, cure))


def _wrong_rate(measured: float, expected: float) -> FrameFinding:
    cure = "Check that the grabber waits for no trigger of its own, and that it can take the camera's clock and rate."
    if measured > expected:
        cure = "Check the grabber's height, and that it reads this camera's socket."
    return FrameFinding("wrong_rate", f"{measured:.1f} frames arrive a second, where {expected:.1f} are due.", cure)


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
