import pytest

from camlinkd.protocols import sentech
from camlinkd.protocols.noise import Noise
from camlinkd.protocols.sentech import Data, Parser, Receipt


def test_the_manuals_example():
    assert sentech.read_request(0x00) == bytes.fromhex("02 00 00 01 00 03")
    assert Parser().feed(bytes.fromhex("02 01 00 03")) == [Data(0)]


def test_the_control_byte_follows_the_printed_field_order():
    assert sentech.read_request(0xEE, eeprom=True) == bytes.fromhex("02 01 EE 01 00 03")
    assert sentech.write_request(0xE1, 0x10) == bytes.fromhex("02 02 E1 01 10 03")
    assert sentech.write_request(0x31, 0xFF, eeprom=True) == bytes.fromhex("02 03 31 01 FF 03")


def test_nothing_is_escaped():
    assert sentech.write_request(0x02, 0x03) == bytes.fromhex("02 02 02 01 03 03")
    for byte in range(256):
        assert Parser().feed(bytes([2, 1, byte, 3, 2, 0, byte, 3])) == [Data(byte), Receipt(byte)]


@pytest.mark.parametrize("damaged", ["02", "02 01 55", "02 01 55 04", "02 05 55 03", "01 55 03"])
def test_a_damaged_reply_is_noise(damaged):
    damaged = bytes.fromhex(damaged)
    assert Parser().feed(damaged + bytes.fromhex("02 00 01 03")) == [Noise(len(damaged)), Receipt(sentech.SUCCESS)]


@pytest.mark.parametrize(
    ("code", "words"),
    [(0x07, "busy"), (0x10, "not accept"), (0x12, "command"), (0x13, "malformed"), (0x14, "in time"), (0x17, "EEPROM")],
)
def test_a_known_code_has_words(code, words):
    assert words in sentech.code_in_words(code)
    assert f"0x{code:02X}" in sentech.code_in_words(code)


def test_any_other_code_is_told_as_a_number():
    assert sentech.code_in_words(0xAB) == "code 0xAB"
