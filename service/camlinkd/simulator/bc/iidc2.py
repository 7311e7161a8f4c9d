"""Reads and writes in the IIDC2 address space of a BC camera, which both protocols reach."""

import time

from camlinkd.simulator.bc import rules
from camlinkd.simulator.bc.registers import (
    ABORT,
    DEFECTS,
    ERASE,
    LOAD,
    LUT,
    SAVE,
    SEQUENCE,
    SOFTWARE,
    WITH_LIMITS,
)
from camlinkd.simulator.bc.state import BcState
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.registers import Reason, readable, require, signed, writable
from camlinkd.simulator.video.shutter import Shutter

FIRST_ADDRESS = 0x20_0000


class Iidc2:
    """Checks each access as the manual says, and applies it to the `BcState`."""

    def __init__(self, state: BcState, shutter: Shutter, bench: Bench) -> None:
        self._state = state
        self._shutter = shutter
        self._bench = bench
        self.pulse_ends_at = 0.0

    def read(self, address: int) -> int:
        state = self._state
        for addresses, values in ((LUT, state.lut), (DEFECTS, state.defects), (SEQUENCE, state.sequence)):
            if address in addresses:
                return values[addresses.index(address)]
        if (limit := self._limit(address)) is not None:
            return limit
        register = readable(state.table, address)
        if register.name == "apply_image_format":
            return 0x10 if state.window_refused else 0
        if register.name == "line_status":
            return int(time.monotonic() >= self.pulse_ends_at)
        return state.settings.get(register.name, register.default)

    def write(self, address: int, value: int, *, outsider: bool) -> None:
        state = self._state
        if address in LUT:
            require(value <= 0xFFF, Reason.RANGE)
            state.lut[LUT.index(address)] = value
        elif address in DEFECTS:
            index = DEFECTS.index(address)
            require(value < (state.model.height if index % 2 else state.model.width), Reason.RANGE)
            state.defects[index] = value
        elif address in SEQUENCE:
            require(1 <= value <= 15, Reason.RANGE)
            state.sequence[SEQUENCE.index(address)] = value
        else:
            require(self._limit(address) is None, Reason.READ_ONLY)
            self._write_register(address, signed(value), may_reformat=outsider or not state.running)

    def _limit(self, address: int) -> int | None:
        state = self._state
        for distance, end in ((8, 0), (4, -1)):
            register = state.table.get(address + distance)
            if register and register.name in WITH_LIMITS and self._bench.controls.faults.limits_readable:
                return rules.allowed(state.model, state.settings, register)[end]
        return None

    def _write_register(self, address: int, value: int, *, may_reformat: bool) -> None:
        state = self._state
        register = writable(state.table, address)
        require(may_reformat or not register.stopped_only, Reason.RUNNING)
        require(value in rules.allowed(state.model, state.settings, register), Reason.RANGE)
        if register.name == "software_trigger":
            armed = state.settings["trigger_mode"] and state.settings["trigger_source"] == SOFTWARE
            require(armed and state.running, Reason.CONFLICT)
            self._shutter.trigger(None)
        elif register.name != "user_set_command":
            state.change({register.name: value})
            if register.name == "acquisition" and value == ABORT:
                state.sequence_step = 0
                self._shutter.abort()
        elif value == SAVE:
            state.save()
        elif value == ERASE:
            state.erase()
        else:
            require(may_reformat, Reason.RUNNING)
            if value == LOAD:
                state.load()
