"""An FS line-scan camera."""

import math

from camlinkd.simulator.bench import Bench
from camlinkd.simulator.controls import Faults
from camlinkd.simulator.device import Device
from camlinkd.simulator.fs.ffc import Ffc
from camlinkd.simulator.fs.picture import LinePicture, mean_levels
from camlinkd.simulator.fs.registers import (
    ACTIONS,
    EXTERNAL,
    FIRST_AOI_MODE,
    FIX_EXPOSURE,
    GAIN,
    INTERNAL,
    LINE_EXPOSURE,
    NINE_BIT_MODE,
    OFFSET,
    PULSE_EXPOSURE,
    FfcMode,
    FsModel,
    Mode,
    command_table,
    word,
)
from camlinkd.simulator.fs.sensor import LineSensor
from camlinkd.simulator.registers import Reason, Settings, defaults, readable, require, writable
from camlinkd.simulator.video.exposure import Exposure, Trigger
from camlinkd.simulator.wire.dialect import Request
from camlinkd.simulator.wire.sentech import Sentech

_SYNC_LASTS = 1.0
"""Seconds for which the camera goes on talking after the last pulse."""
_SHORTEST_PULSE_US = 3
_EEPROM_BYTE_SECONDS = 0.005
_FLASH_SECONDS = {"save": 0.1, "ffc_save": 0.1, "load": 0.02, "ffc_load": 0.02, "load_factory": 0.02}
_CALIBRATION_SECONDS = {True: 0.15, False: 0.01}
"""By whether the wire takes time."""
_CALIBRATIONS = (FfcMode.AUTO_GAIN, FfcMode.AUTO_OFFSET, FfcMode.AUTO_TARGET)


class FsDevice(Device):
    """Its registers, its EEPROM and its FFC table, over Sentech's protocol."""

    baud = Sentech.baud
    line_scan = True

    def __init__(self, model: FsModel, user_id: int, bench: Bench) -> None:
        super().__init__(bench)
        self._model = model
        self._table = command_table(model)
        self._eeprom = defaults(self._table) | {"user_id": user_id}
        self._ffc = Ffc(model.pixels, bench.seed)
        self.power_up()

    @property
    def serial(self) -> str:
        return str(self._settings["user_id"])

    def power_up(self) -> None:
        self._sentech = Sentech(self, self._has_sync, self._busy_fault)
        self._settings = dict(self._eeprom)
        self._ffc.load(self._settings)
        self._ffc.status = 0
        self._pulsed_at = self._busy_until = self._fault_until = -math.inf

    # Commands

    def hear(self, data: bytes, baud: int | None, *, after_silence: bool) -> list[Request]:
        if after_silence:
            self._sentech.forget()
        return self._sentech.feed(data) if baud in (None, self.baud) else []

    def _has_sync(self) -> bool:
        if self._settings["sync"] == INTERNAL or self._settings["communication_only"] or self.bench.controls.cc1_hz:
            return True
        return 0 <= self.bench.clock() - self._pulsed_at < _SYNC_LASTS

    def _busy_fault(self) -> Faults | None:
        return self.bench.controls.faults if self.bench.clock() < self._fault_until else None

    def _stay_busy(self) -> None:
        """The manual says that a busy camera rejects commands, but neither how nor for how long."""
        faults = self.bench.controls.faults
        if faults.busy_seconds:
            self._busy_until = self._fault_until = self.bench.clock() + faults.busy_seconds
            if faults.while_busy == "late_ack":
                self.bench.hold_reply(faults.busy_seconds)

    def _page(self, space: str | None) -> Settings:
        require(space in (None, "eeprom"), Reason.RESERVED)
        return self._eeprom if space else self._settings

    def read(self, address: int, space: str | None) -> int:
        register = readable(self._table, address)
        if register.name in ("busy", "status"):
            require(space is None, Reason.RESERVED)
            return int(self.bench.clock() < self._busy_until) if register.name == "busy" else self._ffc.status
        return self._page(space).get(register.name, register.default)

    def write(self, address: int, value: int, space: str | None, *, outsider: bool = False) -> None:
        require(outsider or self.bench.clock() >= self._busy_until, Reason.BUSY)
        register = writable(self._table, address)
        require(value in register.allowed, Reason.RANGE)
        if address in ACTIONS:
            bits = [bit for bit in range(8) if value >> bit & 1]
            require(space is None, Reason.RESERVED)
            require(all(bit in ACTIONS[address] for bit in bits), Reason.RANGE)
            for bit in bits:
                self._act(ACTIONS[address][bit])
            return
        before = self._page(space)
        after = before | {register.name: value}
        self._check(after)
        if space:
            self._eeprom = after
            self.bench.act("eeprom_write", _EEPROM_BYTE_SECONDS)
            return
        self._settings = after
        if (before["output_mode"] == NINE_BIT_MODE) != (after["output_mode"] == NINE_BIT_MODE):
            if not after["use_banks"]:
                self._ffc.load(after)
        elif before["ffc_mode"] != after["ffc_mode"] and after["ffc_mode"] in _CALIBRATIONS:
            self._calibrate()

    def _check(self, settings: Settings) -> None:
        pixels = self._model.pixels
        require(word(settings, "ffc_address") < pixels, Reason.RANGE)
        require(1 <= word(settings, "aoi_width") <= pixels - word(settings, "aoi_start"), Reason.RANGE)
        require(not (settings["ten_bits"] and self._model.modes[settings["output_mode"]].taps == 8), Reason.CONFLICT)

    def _act(self, action: str) -> None:
        ffc, settings = self._ffc, self._settings
        match action:
            case "ffc_clear_gain":
                ffc.set(GAIN, 0)
            case "ffc_clear_offset":
                ffc.set(OFFSET, 0)
            case "ffc_set":
                manual = settings["ffc_mode"] in (FfcMode.ONE_PIXEL, FfcMode.ALL_PIXELS)
                require(manual and settings["ffc_select"], Reason.CONFLICT)
                pixel = word(settings, "ffc_address") if settings["ffc_mode"] == FfcMode.ONE_PIXEL else None
                ffc.set(settings["ffc_select"], word(settings, "ffc_data"), pixel)
            case "ffc_save":
                ffc.save(settings)
            case "ffc_load":
                ffc.load(settings)
            case "ffc_load_factory":
                ffc.load_factory(settings)
            case "save":
                self._eeprom = dict(settings)
                ffc.save(settings)
            case "load":  # the area is the one that was selected when the command came
                self._settings = dict(self._eeprom)
                ffc.load(settings | {"output_mode": self._settings["output_mode"]})
            case "load_factory":
                self._settings = defaults(self._table)
                ffc.load_factory(self._settings)
        self.bench.act(action, _FLASH_SECONDS.get(action, 0))
        self._stay_busy()

    def _calibrate(self) -> None:
        settings, controls = self._settings, self.bench.controls
        if settings["sync"] == INTERNAL or settings["communication_only"]:
            exposure_us = self._internal_line_us - self._model.dead_us
        else:
            gap_us = 1e6 / controls.cc1_hz if controls.cc1_hz else 0
            exposure_us = self._external_exposure_us(controls.cc1_width_us, gap_us)
        levels = mean_levels(self._sensor, controls.scene, self._level(exposure_us))
        if settings["ffc_mode"] == FfcMode.AUTO_OFFSET:
            self._ffc.calibrate_offset(levels, settings["offset_target"])
            self.bench.act("ffc_calibrate_offset")
        else:
            automatic = settings["ffc_mode"] == FfcMode.AUTO_TARGET
            self._ffc.calibrate_gain(levels, settings["gain_target"], settings["offset_target"], automatic=automatic)
            self.bench.act("ffc_calibrate_gain")
        self._busy_until = self.bench.clock() + _CALIBRATION_SECONDS[self.bench.wire_time]
        self._stay_busy()

    # Video

    def pulsed(self, width_us: float) -> None:
        self._pulsed_at = self.bench.clock()

    def free_running(self, lines: int) -> Exposure | None:
        if self._settings["sync"] != INTERNAL or self._settings["communication_only"]:
            return None
        seconds = lines * self._internal_line_us / 1e6
        return Exposure(self._picture(self._internal_line_us - self._model.dead_us), seconds, period=seconds)

    def triggered(self, trigger: Trigger) -> Exposure | None:
        settings = self._settings
        if settings["sync"] != EXTERNAL or settings["communication_only"] or trigger.width_us is None:
            return None
        if trigger.width_us < round(settings["chattering"] * self._model.clock_us, 4):
            return None
        if settings["exposure_mode"] == PULSE_EXPOSURE and trigger.width_us < _SHORTEST_PULSE_US:
            return None
        exposure_us = self._external_exposure_us(trigger.width_us, trigger.gap_us)
        own_times_us = {LINE_EXPOSURE: 0, FIX_EXPOSURE: exposure_us + 2, PULSE_EXPOSURE: trigger.width_us + 2}
        own_time_us = own_times_us[settings["exposure_mode"]]
        return Exposure(self._picture(exposure_us), max(own_time_us, self._mode.shortest_line_us) / 1e6)

    @property
    def _mode(self) -> Mode:
        return self._model.modes[self._settings["output_mode"]]

    @property
    def _internal_line_us(self) -> float:
        return word(self._settings, "exposure") * self._model.step_us + self._mode.shortest_line_us

    def _external_exposure_us(self, width_us: float, gap_us: float) -> float:
        if self._settings["exposure_mode"] == LINE_EXPOSURE:
            return max(gap_us, self._mode.shortest_line_us) - self._model.dead_us - self._model.external_dead_us
        if self._settings["exposure_mode"] == FIX_EXPOSURE:
            return word(self._settings, "exposure") * self._model.step_us + 2
        return max(width_us - 1, 0)

    @property
    def _sensor(self) -> LineSensor:
        nine_bit = self._settings["output_mode"] == NINE_BIT_MODE
        return LineSensor(self._model.pixels, self.bench.seed, nine_bit, bool(self._settings["analog_gain"]))

    def _level(self, exposure_us: float) -> float:
        return self.bench.light * exposure_us / (self._model.modes[0].shortest_line_us - self._model.dead_us)

    def _picture(self, exposure_us: float) -> LinePicture:
        settings = self._settings
        aoi = settings["output_mode"] >= FIRST_AOI_MODE
        return LinePicture(
            sensor=self._sensor,
            start=word(settings, "aoi_start") if aoi else 0,
            width=word(settings, "aoi_width") if aoi else self._model.pixels,
            bits=10 if settings["ten_bits"] else 8,
            taps=self._mode.taps,
            scene=self.bench.controls.scene,
            level=min(self._level(exposure_us), 1000),  # far beyond saturation, and still exact in float32
            table=self._ffc.table,
            ffc_mode=settings["ffc_mode"],
            shown=(settings["ffc_select"], bool(settings["ffc_lower_byte"])),
            offset_target=settings["offset_target"],
            digital_gain=1 + settings["digital_gain"] / 64,
            pattern=settings["test_pattern"],
        )
