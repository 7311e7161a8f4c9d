"""The command numbers that more than one declaration speaks of. Of a pair, the low byte is assumed to come first."""

from camlinkd.cameras.model.registers import State

TYPE = 0x00
EXPOSURE_MODE = 0x10
SYNC = 0x11
TEN_BITS = 0x12
EXPOSURE = (0x20, 0x21)
DIGITAL_GAIN = 0x31
ANALOG_GAIN = 0x34
TEST_PATTERN = 0x78
FFC_MODE = 0x81
FFC_SELECT = 0x82
FFC_BYTE = 0x83
FFC_DATA = (0x84, 0x85)
FFC_PIXEL = (0x86, 0x87)
FFC_GAIN_TARGET = 0x88
FFC_OFFSET_TARGET = 0x8A
FFC_STORE_MODE = 0x8C
FFC_BANK = 0x8D
CHATTERING = 0x96
USER_ID = 0xA7
BUSY = 0xAC
AOI_START = (0xB0, 0xB1)
FFC_STATUS = 0xB7
AOI_WIDTH = (0xC0, 0xC1)
COMMUNICATION_MODE = 0xCB
CLEAR_COMMAND, FFC_COMMAND, SETTINGS_COMMAND = 0xE0, 0xE1, 0xE2
OUTPUT_MODE = 0xEE

LINES_PER_FRAME, WANTED_AOI = 0x100, -1
"""No commands: the service keeps them."""

EXTERNAL, INTERNAL = 1, 2
LINE_EXPOSURE, FIXED_EXPOSURE, PULSE_EXPOSURE = 0, 1, 2


def word(state: State, pair: tuple[int, int]) -> int:
    return state[pair[0]] | state[pair[1]] << 8


def split(pair: tuple[int, int], value: int) -> State:
    return {pair[0]: value & 0xFF, pair[1]: value >> 8}
