"""What a BC camera holds in RAM and in flash, behind both of its register maps."""

from array import array
from dataclasses import dataclass, field

from camlinkd.simulator.bc import rules
from camlinkd.simulator.bc.registers import (
    DEFECTS,
    LUT,
    NOT_IN_A_SET,
    SEQUENCE,
    SHARED,
    START,
    BcModel,
    iidc2_table,
)
from camlinkd.simulator.bench import Bench
from camlinkd.simulator.registers import Reason, Settings, defaults, require

_FLASH_SECONDS = 0.04
_WINDOW = frozenset({"offset_x", "offset_y", "width", "height"})


@dataclass
class Flash:
    sets: dict[int, Settings] = field(default_factory=dict)
    shared: Settings = field(default_factory=dict)
    start_up_set: int = 0
    defects: tuple[int, ...] = (0,) * len(DEFECTS)
    sequence: tuple[int, ...] = (1,) * len(SEQUENCE)
    user_name: bytearray = field(default_factory=lambda: bytearray(16))
    user_memory: bytearray = field(default_factory=lambda: bytearray(64))


class BcState:
    """The settings, the tables and the user sets. `power_up` loses what a power cut would."""

    def __init__(self, model: BcModel, bench: Bench) -> None:
        self.model = model
        self._bench = bench
        self.table = iidc2_table(model)
        self.by_name = {register.name: register for register in self.table.values()}
        self.flash = Flash()
        self.power_up()

    def power_up(self) -> None:
        self.settings = defaults(self.table) | {"user_set_default": self.flash.start_up_set}
        self.window_refused = False
        self.lut = array("H", bytes(2 * len(LUT)))
        self._sequence_memory: dict[int, Settings] = {}
        self._restore(self.flash.sets.get(self.flash.start_up_set, {}))

    @property
    def running(self) -> bool:
        return self.settings["acquisition"] == START

    def change(self, values: Settings) -> None:
        for name, value in values.items():
            require(value in rules.allowed(self.model, self.settings, self.by_name[name]), Reason.RANGE)
        if values.keys() & _WINDOW:
            self.window_refused = not rules.window_fits(self.model, self.settings | values)
        before, self.settings = self.settings, rules.changed(self.model, self.settings, values)
        if any(before[name] != self.settings[name] for name in ("sequence_enable", "sequence_length")):
            self.sequence_step = 0

    def save(self) -> None:
        number = self._selected_user_set()
        self.flash.sets[number] = self._own_settings()
        self._sequence_memory.pop(number, None)
        self.flash.shared = {name: self.settings[name] for name in SHARED}
        self.flash.start_up_set = self.settings["user_set_default"]
        self.flash.defects, self.flash.sequence = tuple(self.defects), tuple(self.sequence)
        self._bench.act("save", _FLASH_SECONDS)

    def load(self) -> None:
        number = self.settings["user_set"]
        require(number == 0 or number in self.flash.sets, Reason.EMPTY)
        self._restore(self.flash.sets.get(number, {}))
        self._bench.act("load", _FLASH_SECONDS / 4)

    def erase(self) -> None:
        self.flash.sets.pop(self._selected_user_set(), None)
        self._bench.act("erase", _FLASH_SECONDS)

    def save_sequence_memory(self) -> None:
        """A volatile stand-in for a user set, which only the legacy map offers."""
        self._sequence_memory[self._selected_user_set()] = self._own_settings()
        self._bench.act("sequence_save")

    def load_sequence_memory(self) -> None:
        require(self.settings["user_set"] in self._sequence_memory, Reason.EMPTY)
        self._adopt(self._sequence_memory[self.settings["user_set"]])
        self._bench.act("sequence_load")

    def next_frame_settings(self) -> Settings:
        """In a sequence, an entry's user set gives the look of the frame; its size and its trigger stay."""
        if not self.settings["sequence_enable"]:
            return self.settings
        number = self.sequence[self.sequence_step % self.settings["sequence_length"]]
        entry = self._sequence_memory.get(number) or self.flash.sets.get(number) or self.settings
        names = ["exposure", "exposure_manual", "short_exposure", "gain", "black_level", "gamma", "lut_enable"]
        names += ["test_pattern", "reverse_x", "reverse_y"]
        for axis, size in (("x", "width"), ("y", "height")):
            if (entry[size], rules.factor(entry, axis)) == (self.settings[size], rules.factor(self.settings, axis)):
                names.append(f"offset_{axis}")
        return self.settings | {name: entry[name] for name in names}

    def _selected_user_set(self) -> int:
        require(self.settings["user_set"] != 0, Reason.CONFLICT)
        return self.settings["user_set"]

    def _own_settings(self) -> Settings:
        return {name: value for name, value in self.settings.items() if name not in NOT_IN_A_SET}

    def _restore(self, saved: Settings) -> None:
        factory = {name: value for name, value in defaults(self.table).items() if name not in NOT_IN_A_SET - {*SHARED}}
        self.defects, self.sequence = list(self.flash.defects), list(self.flash.sequence)
        self._adopt(factory | self.flash.shared | saved)

    def _adopt(self, values: Settings) -> None:
        self.settings = self.settings | values
        if not rules.can_sequence(self.settings):
            self.settings["sequence_enable"] = 0
        self.sequence_step = 0
