"""A BC camera: two protocols and three register maps around one state."""

import random
import time

from camlinkd.simulator.bc import timing
from camlinkd.simulator.bc.bootstrap import Bootstrap
from camlinkd.simulator.bc.iidc2 import FIRST_ADDRESS, Iidc2
from camlinkd.simulator.bc.legacy_map import LegacyMap
from camlinkd.simulator.bc.registers import SOFTWARE, TICKS_A_SECOND, BcModel
from camlinkd.simulator.bc.state import BcState
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.device import Device
from camlinkd.simulator.registers import Reason, Settings, require
from camlinkd.simulator.video.area import AreaPicture, Axis, Pattern
from camlinkd.simulator.video.exposure import Exposure, Trigger
from camlinkd.simulator.wire.dialect import Request
from camlinkd.simulator.wire.dual_protocol import DualProtocol
from camlinkd.simulator.wire.gencp import GenCp
from camlinkd.simulator.wire.legacy import Legacy

_SHORTEST_PULSE_US = 14.8
_HOT_PIXELS = 5
_PATTERNS: dict[int, Pattern] = {
    1: "black",
    2: "white",
    3: "grey_a",
    4: "grey_b",
    5: "horizontal_ramp",
    6: "grey_scale",
    8: "vertical_ramp",
}


class BcDevice(Device):
    """Routes each access to its register map, and makes frames from the state."""

    baud = GenCp.baud

    def __init__(self, model: BcModel, serial: str, bench: Bench) -> None:
        super().__init__(bench)
        self._model = model
        self._serial = serial
        self._state = BcState(model, bench)
        self._iidc2 = Iidc2(self._state, self.shutter, bench)
        self._hot_pixels = find_hot_pixels(model, bench.seed)
        self.power_up()

    @property
    def serial(self) -> str:
        return self._serial

    def power_up(self) -> None:
        self._state.power_up()
        self._bootstrap = Bootstrap(self._state, self._serial, self.bench)
        self._legacy_map = LegacyMap(self._state, self._serial, self.bench)
        self._ear = DualProtocol(
            GenCp(self, lambda: self.bench.controls.faults.max_block),
            Legacy(self, 8, lambda address: "legacy" if address < FIRST_ADDRESS else None),
        )

    def hear(self, data: bytes, baud: int | None, *, after_silence: bool) -> list[Request]:
        if after_silence:
            self._ear.forget()
        if not self._bootstrap.hears(baud):
            return []
        return self._ear.feed(data, legacy_on=baud in (None, Legacy.baud) and not self._bootstrap.baud_code)

    def _map(self, address: int, space: str | None) -> LegacyMap | Bootstrap | Iidc2:
        if space == "legacy":
            return self._legacy_map
        require(space is None, Reason.RESERVED)
        return self._bootstrap if address < FIRST_ADDRESS else self._iidc2

    def read(self, address: int, space: str | None) -> int:
        return self._map(address, space).read(address) & 0xFFFF_FFFF

    def write(self, address: int, value: int, space: str | None, *, outsider: bool = False) -> None:
        self._map(address, space).write(address, value, outsider=outsider)

    def text(self, address: int, space: str | None) -> bytes:
        return self._legacy_map.texts.rest(address) if space == "legacy" else self._bootstrap.text(address)

    def free_running(self, lines: int) -> Exposure | None:
        settings = self._state.settings
        if settings["trigger_mode"] or not self._state.running:
            return None
        seconds = timing.exposure_seconds(self._model, settings)
        return Exposure(
            picture(self._state, settings, seconds, self._hot_pixels, self.bench),
            seconds,
            timing.readout_seconds(self._model, settings),
            period=max(seconds, timing.paced_seconds(self._model, settings)),
        )

    def triggered(self, trigger: Trigger) -> Exposure | None:
        settings = self._state.next_frame_settings()
        from_its_source = (trigger.width_us is None) == (settings["trigger_source"] == SOFTWARE)
        if not (settings["trigger_mode"] and self._state.running and from_its_source):
            return None
        if settings["level_mode"] and trigger.width_us is not None:
            seconds = max(trigger.width_us, _SHORTEST_PULSE_US) / 1e6
        else:
            seconds = timing.exposure_seconds(self._model, settings)
        return Exposure(
            picture(self._state, settings, seconds, self._hot_pixels, self.bench),
            seconds,
            timing.readout_seconds(self._model, settings),
            delay=timing.start_seconds(settings),
        )

    def fired(self) -> None:
        self._state.sequence_step += 1

    def pulsed(self, width_us: float) -> None:
        self._iidc2.pulse_ends_at = time.monotonic() + width_us / 1e6


def find_hot_pixels(model: BcModel, seed: int) -> frozenset[tuple[int, int]]:
    chance = random.Random(seed)
    return frozenset((chance.randrange(model.width), chance.randrange(model.height)) for _ in range(_HOT_PIXELS))


def _axis(settings: Settings, axis: str, sensor: int, size: int) -> Axis:
    offset, binning, decimation, reverse = (
        settings[f"{name}_{axis}"] for name in ("offset", "binning", "decimation", "reverse")
    )
    return Axis(sensor, offset, size, binning, decimation, bool(reverse))


def picture(
    state: BcState, settings: Settings, seconds: float, hot_pixels: frozenset[tuple[int, int]], bench: Bench
) -> AreaPicture:
    model = state.model
    sensitivity = 4 if settings.get("high_framerate") and settings["bits"] == 8 else 1
    exposure = seconds * TICKS_A_SECOND / model.exposure
    listed = state.defects[: 2 * settings["dpc_number"]] if settings["dpc_enable"] else []
    return AreaPicture(
        x=_axis(settings, "x", model.width, settings["width"]),
        y=_axis(settings, "y", model.height, settings["height"]),
        bits=settings["bits"],
        taps=settings["taps"],
        scene=bench.controls.scene,
        level=bench.light * exposure * sensitivity * 10 ** (settings["gain"] / 200),
        black=settings["black_level"] / 1024,
        gamma=settings["gamma"] / 100,
        lut=state.lut.tobytes() if settings["lut_enable"] else None,
        pattern=_PATTERNS.get(settings["test_pattern"]),
        hot_pixels=hot_pixels.difference(zip(listed[::2], listed[1::2], strict=True)),
    )
