import pytest

from camlinkd.protocols import telnet


def test_what_is_sent():
    assert telnet.escape(b"\1\xff\r") == b"\1\xff\xff\r"
    assert telnet.Negotiation(telnet.WILL, telnet.COM_PORT).encode() == b"\xff\xfb\x2c"
    assert telnet.Subnegotiation(b"\x2c\1\0\0\0\xff").encode() == b"\xff\xfa\x2c\1\0\0\0\xff\xff\xff\xf0"


@pytest.mark.parametrize("size", [1, 2, 3, 100])
def test_commands_are_taken_out_of_the_data_in_any_pieces(size):
    wire = b"a\xff\xff\xff\xfd\xff\r\0\xff\xf1\xff\xfa\x2c\xff\xff\xf0\xff\xf0\xff\xf0b"
    parser = telnet.Parser()
    found = [item for at in range(0, len(wire), size) for item in parser.feed(wire[at : at + size])]
    assert b"".join(item for item in found if isinstance(item, bytearray)) == b"a\xff\r\0b"
    assert [item for item in found if not isinstance(item, bytearray)] == [
        telnet.Negotiation(telnet.DO, 255),
        telnet.Subnegotiation(b"\x2c\xff\xf0"),
    ]


def test_an_endless_subnegotiation_fills_no_buffer():
    parser = telnet.Parser()
    assert parser.feed(b"\xff\xfa" + b"x" * 5000) == []
    assert parser.buffered == telnet.MAX_SUBNEGOTIATION
    assert parser.feed(b"\xff\xf0y")[-1] == b"y"
