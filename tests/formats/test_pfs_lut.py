import pytest

from camlinkd.errors import InvalidValue
from camlinkd.formats.pfs import read_pfs
from camlinkd.formats.pfs_lut import read_lut

RAMP = list(range(4096))
BINARY = [0] * 2000 + [4095] * 2096


def all_values(values, width=4, order="big"):
    return f"LUTValueAll\t0x{b''.join(value.to_bytes(width, order) for value in values).hex()}\n"


def script(values, step=1):
    return "".join(f"LUTIndex\t{step * at}\nLUTValue\t{value}\n" for at, value in enumerate(values))


def read(text):
    return read_lut(read_pfs(text.encode()))


@pytest.mark.parametrize("table", [RAMP, RAMP[::-1], BINARY, [0] * 4096, [0] * 64 + [4095] + [0] * 4031])
def test_a_whole_table_in_each_form(table):
    inline = "".join(f"LUTValue\t{{LUTSelector=Luminance LUTIndex={at}}}\t{v}\n" for at, v in enumerate(table))
    for text in (all_values(table), all_values(table, order="little").upper(), script(table), inline):
        assert read(text) == table


def test_entries_of_4_digits_and_a_script_over_a_whole_table():
    assert read(all_values(RAMP, 2)) == RAMP
    assert read(all_values(RAMP) + script([7, 7])) == [7, 7, *RAMP[2:]]


def test_lines_are_drawn_between_every_eighth_entry():
    assert read(script(RAMP[::8], 8)) == read(all_values(0 if at % 8 else at for at in RAMP)) == RAMP


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (all_values(range(256)), "256 entries"),
        (all_values(range(2048)), "2048 entries"),
        (all_values(RAMP + RAMP), "8192 entries"),
        (all_values(16 * value for value in RAMP), "values above 4095"),
        (all_values([1] * 4096, 2), "byte order"),
        (all_values(RAMP)[:-3], "8 hex digits"),
        ("LUTValueAll\t", "0 entries"),
        (script(range(1024)), "1024 entries"),
        (script([0]), "1 entries"),
        (script([0, 4096]), "Line 4 must hold"),
        ("LUTValue\t1", "no LUTIndex"),
    ],
    ids=lambda text: text[:24],
)
def test_a_table_that_does_not_carry_over_is_named(text, message):
    with pytest.raises(InvalidValue, match=message):
        read(text)
