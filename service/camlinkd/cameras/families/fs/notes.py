"""What is known of the one working FFC table. The camera can tell none of it."""

from dataclasses import dataclass, field

from camlinkd.cameras.capabilities import Calibration
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.model.registers import State
from camlinkd.cameras.stored_state import Note
from camlinkd.errors import NotFound, UnsavedData

BANKS = ("factory", "user", *map(str, range(8)))
PARTS = ("gain", "offset")

Conditions = dict[str, int]


def is_nine_bit(state: State) -> bool:
    return state[at.OUTPUT_MODE] == 11


def area_number(bank: str, state: State) -> int:
    """Output mode 11 has a factory area and a user area of its own."""
    if bank not in BANKS:
        raise NotFound("There is no such bank. The banks are factory, user, and 0 to 7.")
    return 4 + int(bank) if bank.isdigit() else 2 * (bank == "user") + (not is_nine_bit(state))


def _conditions(state: State) -> Conditions:
    """The settings that change the sensor's character."""
    return {"AnalogGain": state[at.ANALOG_GAIN], "TriggerMode": state[at.SYNC], "OutputMode": is_nine_bit(state)}


@dataclass
class TableNotes(Note):
    stored_as = "fs_table"

    unsaved: bool = False
    last: Calibration | None = None
    made_under: dict[str, Conditions] = field(default_factory=dict)
    """For the gains and for the offsets."""
    areas: dict[int, dict[str, Conditions]] = field(default_factory=dict)
    """The same for each area that was saved to."""
    area: int | None = None
    """The area whose table the working table is: the one last loaded or saved, unless it has been edited since."""
    seen_with: State = field(default_factory=dict)
    """The settings while there is something to lose. Others after a restart mean a power cut, and another table."""

    @property
    def is_known(self) -> bool:
        return self.unsaved or self.area is not None

    @property
    def bank(self) -> str | None:
        return None if self.area is None else BANKS[self.area - 2 if self.area >= 4 else self.area // 2]

    def first_seen(self, state: State) -> None:
        self.made_under = self.made_under or dict.fromkeys(PARTS, _conditions(state))

    def edited(self) -> None:
        self.unsaved, self.last, self.area = True, None, None

    def renewed(self, part: str, state: State) -> None:
        self.made_under[part] = _conditions(state)

    def saved(self, area: int) -> None:
        self.unsaved, self.area, self.areas[area] = False, area, dict(self.made_under)

    def loaded(self, area: int | None, state: State) -> None:
        known = self.areas.get(area) if area is not None else None
        self.unsaved, self.last, self.area, self.seen_with = False, None, area, {}
        self.made_under = dict(known or dict.fromkeys(PARTS, _conditions(state)))

    def changed_since(self, state: State) -> list[str]:
        now = _conditions(state)
        return [name for name in now if any(then[name] != now[name] for then in self.made_under.values())]

    def check_saved(self, what: str, *, discard: bool) -> None:
        if self.unsaved and not discard:
            raise UnsavedData(
                f"{what} would replace a calibration that has not been saved. "
                "Save it to a bank first, or add ?discard=true."
            )
