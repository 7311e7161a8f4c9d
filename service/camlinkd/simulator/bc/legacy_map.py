"""The registers that only the legacy protocol reaches (section 9.3 of the manual): a view of the same state."""

from camlinkd.simulator.bc import rules
from camlinkd.simulator.bc.bootstrap import FAMILY, VENDOR, VERSION
from camlinkd.simulator.bc.registers import TICKS_A_SECOND
from camlinkd.simulator.bc.state import BcState
from camlinkd.simulator.bc.timing import readout_seconds
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.registers import (
    OFF_ON,
    Reason,
    Register,
    Settings,
    Texts,
    readable,
    require,
    signed,
    span,
    writable,
)

_MIRRORS = {
    0x6C: "user_set",
    0x70: "black_level",
    0x76: "gain",
    0x87: "bits",
    0x88: "test_pattern",
    0x89: "dpc_enable",
    0x8A: "reverse_x",
    0x8B: "reverse_y",
    0x91: "trigger_mode",
    0x92: "level_mode",
    0x93: "line_inverter",
    0xF0: "sequence_enable",
}
_WINDOW = {0xC4: "offset_y", 0xC8: "height", 0xCC: "offset_x", 0xD0: "width"}
_ENTRIES = span(0xF3, 0xF6)
_OWN = {
    0x6D: Register("save", (1,), access="wo"),
    0x6E: Register("load", (1,), access="wo"),
    0x80: Register("whole_frame_rate", access="ro"),
    0x82: Register("width", access="ro"),
    0x84: Register("height", access="ro"),
    0x90: Register("scalable", OFF_ON),
    0xA0: Register("denominator", span(1, 0x107EF)),
    0xA4: Register("numerator", span(1, 16)),
    0xC0: Register("update_window", (1,), access="wo"),
    0xD8: Register("user_index", span(0, 15)),
    0xDA: Register("user_data", span(0, 0xFFFF_FFFF)),
    0xDB: Register("user_erase", (1,), access="wo"),
    0xDC: Register("user_bytes", (1, 4, 8, 16)),
    0xF1: Register("sequence_length", span(1, 4)),
    **{address: Register("entry", span(1, 4)) for address in _ENTRIES},
    0xF7: Register("sequence_load", (1,), access="wo"),
    0xF8: Register("sequence_save", (1,), access="wo"),
}


class LegacyMap:
    """Translates each legacy address to what it stands for in the `BcState`."""

    def __init__(self, state: BcState, serial: str, bench: Bench) -> None:
        self._state = state
        self._bench = bench
        self.texts = Texts(
            {
                0x00: (16, VENDOR),
                0x10: (16, state.model.name),
                0x20: (16, FAMILY),
                0x30: (16, serial),
                0x48: (8, VERSION),
                0x60: (8, "01.01"),
            }
        )
        self._own = {"scalable": 0, "user_index": 0, "user_bytes": 16}
        self._window: Settings = {}
        """Written, and waiting for the update register."""
        self._fraction = (0, 1)

    def read(self, address: int) -> int:
        state, settings = self._state, self._state.settings
        if text := self.texts.rest(address):
            return text[0]
        if address in _MIRRORS:
            return settings[_MIRRORS[address]]
        if address in _WINDOW:
            return (settings | self._window)[_WINDOW[address]]
        match name := readable(_OWN, address).name:
            case "whole_frame_rate":
                return int(1 / readout_seconds(state.model, settings))
            case "scalable":
                return int(self._own[name] or settings | self._full_window() != settings)
            case "numerator" | "denominator":
                return self._shutter()[name == "denominator"]
            case "user_data":
                number = int.from_bytes(state.flash.user_memory[self._user_span()])
                require(number in _OWN[address].allowed, Reason.CONFLICT)  # a reply has eight digits at most
                return number
            case "entry":
                return state.sequence[_ENTRIES.index(address)]
            case _:
                return (settings | self._own)[name]

    def write(self, address: int, value: int, *, outsider: bool) -> None:
        """These registers have no AC column, so only a load needs the output stopped."""
        state = self._state
        require(not self.texts.rest(address), Reason.READ_ONLY)
        if address in _MIRRORS:
            state.change({_MIRRORS[address]: signed(value)})
        elif address in _WINDOW:
            require(value in state.by_name[_WINDOW[address]].allowed, Reason.RANGE)
            self._window[_WINDOW[address]] = value
        else:
            register = writable(_OWN, address)
            require(value in register.allowed, Reason.RANGE)
            require(register.name != "load" or outsider or not state.running, Reason.RUNNING)
            self._write_own(register.name, address, value)

    def _write_own(self, name: str, address: int, value: int) -> None:
        state = self._state
        match name:
            case "save":
                state.save()
            case "load":
                state.load()
            case "sequence_save":
                state.save_sequence_memory()
            case "sequence_load":
                state.load_sequence_memory()
            case "update_window":
                state.change(self._window)
                self._window = {}
            case "numerator":
                self._set_shutter(value, self._shutter()[1])
            case "denominator":
                self._set_shutter(self._shutter()[0], value)
            case "user_data":
                length = self._own["user_bytes"]
                require(value < 256**length, Reason.RANGE)
                state.flash.user_memory[self._user_span()] = value.to_bytes(length)
                self._bench.act("user_data_write", 0.005)
            case "user_erase":
                state.flash.user_memory[:] = bytes(len(state.flash.user_memory))
                self._bench.act("user_data_erase", 0.04)
            case "sequence_length":
                state.change({name: value})
            case "entry":
                state.sequence[_ENTRIES.index(address)] = value
            case _:
                if name == "scalable" and not value:
                    state.change(self._full_window())
                self._own[name] = value

    def _full_window(self) -> Settings:
        model, settings = self._state.model, self._state.settings
        width, height = model.width // rules.factor(settings, "x"), model.height // rules.factor(settings, "y")
        return {"offset_x": 0, "offset_y": 0, "width": width, "height": height}

    def _user_span(self) -> slice:
        """Sixteen addresses cover 64 bytes, so they are taken to lie four bytes apart."""
        start = 4 * self._own["user_index"]
        end = start + self._own["user_bytes"]
        require(end <= len(self._state.flash.user_memory), Reason.RANGE)
        return slice(start, end)

    def _shutter(self) -> tuple[int, int]:
        """The fraction as it was written, or the nearest simple one if the exposure was set another way since."""
        ticks = self._state.settings["exposure"]
        if TICKS_A_SECOND * self._fraction[0] // self._fraction[1] == ticks:
            return self._fraction
        if ticks > TICKS_A_SECOND:
            return round(ticks / TICKS_A_SECOND), 1
        return 1, min(TICKS_A_SECOND // ticks, _OWN[0xA0].allowed[-1])

    def _set_shutter(self, numerator: int, denominator: int) -> None:
        require(not self._state.settings["short_exposure"], Reason.CONFLICT)
        self._state.change({"exposure": TICKS_A_SECOND * numerator // denominator})
        self._fraction = numerator, denominator
