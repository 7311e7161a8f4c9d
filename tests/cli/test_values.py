import pytest

from camlinkd.cli.values import quantity
from camlinkd.errors import InvalidValue


@pytest.mark.parametrize(
    ("text", "unit", "number"),
    [
        ("2ms", "µs", 2000),
        ("500us", "µs", 500),
        ("500\u00b5s", "µs", 500),
        ("500\u00a0\u03bcs", "µs", 500),
        ("0,0011 S", "µs", 1100),
        ("1.5kHz", "Hz", 1500),
        ("83mhz", "Hz", 83_000_000),
        ("6dB", "dB", 6),
        ("−2,5%", "%", -2.5),
        ("0,500", "dB", 0.5),
        ("1.500", "dB", 1.5),
        ("1e3", None, 1000),
        ("0x40", "px", 64),
    ],
)
def test_a_quantity_is_converted(text, unit, number):
    found = quantity("It", text, unit)
    assert (found, type(found)) == (number, type(number))


@pytest.mark.parametrize(
    ("text", "unit", "advice"),
    [
        ("1,500", "µs", "could be 1500 or 1.500"),
        ("1,500ms", "µs", "could be"),
        ("6dB", "µs", "Use s, ms"),
        ("5mHz", "Hz", "cannot be given"),
        ("2ms", None, "no unit"),
        *((text, "µs", "takes a number") for text in ("", "nan", "inf", "1.500,5", "1 500", "1e999", "9" * 5000)),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_doubtful_quantity_is_refused(text, unit, advice):
    with pytest.raises(InvalidValue, match=advice):
        quantity("It", text, unit)
