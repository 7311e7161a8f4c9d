"""A CSC camera."""

from camlinkd.simulator.bench import Bench
from camlinkd.simulator.csc.registers import NORMAL, RANDOM_TRIGGER, RESTART_RESET, CscModel
from camlinkd.simulator.device import Device
from camlinkd.simulator.registers import Reason, Settings, Texts, defaults, readable, require, writable
from camlinkd.simulator.video.area import AreaPicture, Axis
from camlinkd.simulator.video.exposure import Exposure, Trigger
from camlinkd.simulator.wire.dialect import Request
from camlinkd.simulator.wire.legacy import Legacy

_LONGEST_SHUTTER = 8
_SHORTEST_PULSE_US = 2
_PEDESTAL = 40
_DB_A_COUNT = 0.132
_FLASH_SECONDS = 0.04


class CscDevice(Device):
    """Its registers, its one memory and its partial scan, over the legacy protocol."""

    baud = Legacy.baud

    def __init__(self, model: CscModel, serial: str, bench: Bench) -> None:
        super().__init__(bench)
        self._model = model
        self._serial = serial
        versions = dict.fromkeys((0x40, 0x48, 0x50), (8, "01.01.01")) | {0x60: (8, "01.01")}
        self._texts = Texts({0x00: (16, "TOSHIBA TELI"), 0x10: (32, model.name), 0x30: (16, serial)} | versions)
        # A model that lacks these registers behaves as if they stood so.
        fixed = {"setup": 0, "partial_scan": 0, "start_line": 0, "lines": model.height, "numerator": 1}
        self._factory = fixed | {"denominator": round(model.frame_rate)} | defaults(model.table)
        self._saved: Settings | None = None
        self.power_up()

    @property
    def serial(self) -> str:
        return self._serial

    def power_up(self) -> None:
        self._legacy = Legacy(self, 2)
        self._settings = dict(self._saved or self._factory)
        self._update_partial_scan()

    def hear(self, data: bytes, baud: int | None, *, after_silence: bool) -> list[Request]:
        return self._legacy.feed(data) if baud in (None, self.baud) else []

    def text(self, address: int, space: str | None) -> bytes:
        return self._texts.rest(address)

    def read(self, address: int, space: str | None) -> int:
        require(space is None, Reason.RESERVED)
        if text := self._texts.rest(address):
            return text[0]
        name = readable(self._model.table, address).name
        if name in self._settings:
            return self._settings[name]
        return {
            "status": self._legacy.status[0],
            "expanded_status": self._legacy.status[1],
            "saved": int(self._saved is not None),
            "frame_rate": int(self._frame_rate) if self._settings["partial_scan"] else round(self._frame_rate),
            "width": self._model.width,
            "height": self._rows.size,
        }[name]

    def write(self, address: int, value: int, space: str | None, *, outsider: bool = False) -> None:
        require(space is None, Reason.RESERVED)
        require(not self._texts.rest(address), Reason.READ_ONLY)
        register = writable(self._model.table, address)
        require(value in register.allowed, Reason.RANGE)
        match register.name:
            case "save":
                self._saved = dict(self._settings)
                self.bench.act("save", _FLASH_SECONDS)
            case "load":
                require(self._saved, Reason.EMPTY)
                self._settings |= self._saved or {}
                self._update_partial_scan()
                self.bench.act("load", _FLASH_SECONDS / 4)
            case "erase":
                self._saved = None
                self.bench.act("erase", _FLASH_SECONDS)
            case "update_partial_scan":
                self._update_partial_scan()
            case name:
                after = self._settings | {name: value}
                require(after["start_line"] + after["lines"] <= self._model.height, Reason.CONFLICT)
                require(after["numerator"] <= _LONGEST_SHUTTER * after["denominator"], Reason.CONFLICT)
                self._settings = after

    def free_running(self, lines: int) -> Exposure | None:
        if self._settings["shutter_mode"] != NORMAL:
            return None
        seconds, readout = self._shutter_seconds, 1 / self._frame_rate
        return Exposure(self._picture(seconds), seconds, readout, period=max(seconds, readout))

    def triggered(self, trigger: Trigger) -> Exposure | None:
        mode, readout = self._settings["shutter_mode"], 1 / self._frame_rate
        if trigger.width_us is None or trigger.width_us < _SHORTEST_PULSE_US:
            return None
        if mode == RESTART_RESET:  # the pulse reads out what has gathered since the one before
            return Exposure(self._picture(trigger.gap_us / 1e6), 0, readout)
        if mode == RANDOM_TRIGGER:
            if self._settings["pulse_width_mode"] and trigger.width_us < self._model.shortest_exposing_pulse_us:
                return None
            seconds = trigger.width_us / 1e6 if self._settings["pulse_width_mode"] else self._shutter_seconds
            return Exposure(self._picture(seconds), seconds, readout)
        return None

    def _update_partial_scan(self) -> None:
        self._partial_rows = Axis(self._model.height, self._settings["start_line"], self._settings["lines"])

    @property
    def _rows(self) -> Axis:
        return self._partial_rows if self._settings["partial_scan"] else Axis(self._model.height, 0, self._model.height)

    @property
    def _frame_rate(self) -> float:
        if self._settings["partial_scan"]:
            return 29_500_000 / (133_768 + 1108 * self._partial_rows.size)
        return self._model.frame_rate

    @property
    def _shutter_seconds(self) -> float:
        return self._settings["numerator"] / self._settings["denominator"]

    def _picture(self, seconds: float) -> AreaPicture:
        gain = 10 ** (self._settings["gain"] * _DB_A_COUNT / 20)
        return AreaPicture(
            x=Axis(self._model.width, 0, self._model.width),
            y=self._rows,
            bits=self._settings["bits"],
            taps=1,
            scene=self.bench.controls.scene,
            level=self.bench.light * seconds * self._factory["denominator"] * gain,
            black=(_PEDESTAL + self._settings["setup"]) / 1023,
        )
