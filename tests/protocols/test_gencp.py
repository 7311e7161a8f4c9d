import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.protocols import gencp
from camlinkd.protocols.gencp import Packet, Parser
from camlinkd.protocols.noise import Noise

# The first is the example of section 8.3 of the BC manual. The others were made by SLAC's asynGenicam.
WRITE = "0100 2E46 ECCA 0000 4000 0802 000C 89AB 000000000020405C 000000FF"
READ = "0100 B7F3 B7EF 0000 4000 0800 000C 0000 0000000000000000 0000 0004"
ZERO_CHECKSUM = "0100 0000 FFFB 0000 4000 0800 000C B7F3 0000000000000000 0000 0004"
ODD_LENGTH = "0100 B7F1 F20A 0000 4000 0802 000B 0001 0000000000000184 616263"
EXAMPLES = {
    WRITE: gencp.write_request(0x89AB, 0x20_405C, b"\0\0\0\xff"),
    READ: gencp.read_request(0, 0, 4),
    ZERO_CHECKSUM: gencp.read_request(0xB7F3, 0, 4),
    ODD_LENGTH: gencp.write_request(1, 0x184, b"abc"),
}


def udp_checksum(data):
    total = 0
    for (word,) in struct.iter_unpack(">H", data + b"\0" * (len(data) % 2)):
        total += word
        total -= 0xFFFF * (total > 0xFFFF)
    return 0xFFFF - total


def framed(status, command, request_id, payload, channel=0):
    header = struct.pack(">5H", channel, status, command, len(payload), request_id)
    return struct.pack(">3H", 0x0100, udp_checksum(header), udp_checksum(header + payload)) + header + payload


def packets(data):
    return [found for found in Parser().feed(data) if not isinstance(found, Noise)]


@pytest.mark.parametrize("printed", EXAMPLES)
def test_known_packets(printed):
    request = EXAMPLES[printed]
    assert request.encode() == bytes.fromhex(printed)
    assert Parser().feed(request.encode()) == [Packet(0x4000, request.command, request.request_id, request.payload)]


@given(st.binary(max_size=1024) | st.integers(0, 1024).map(lambda n: b"\xff" * n))
def test_the_checksum_is_that_of_udp(data):
    assert gencp.checksum(data) == udp_checksum(data)


def test_a_zero_checksum_has_two_spellings():
    assert packets(bytes.fromhex(ZERO_CHECKSUM.replace("0100 0000", "0100 FFFF")))
    whole = framed(0, 0x0801, 1, bytes.fromhex("0000 F7F9"))
    assert whole[4:6] == b"\0\0"
    assert packets(whole) == packets(whole[:4] + b"\xff\xff" + whole[6:]) != []


def test_a_preamble_with_zeros_behind_it_is_no_packet():
    assert not packets(b"\1" + bytes(40))


def test_no_flipped_bit_gets_past_the_checksums():
    good = bytes.fromhex(WRITE)
    for bit in range(8 * len(good)):
        bad = (int.from_bytes(good) ^ 1 << bit).to_bytes(len(good))
        assert packets(bad + good) == packets(good), bit


def test_a_resend_differs_in_its_flags_alone():
    request = EXAMPLES[WRITE]
    assert request.encode(resend=True) == framed(0xC000, 0x0802, 0x89AB, request.payload)


def test_ids_wrap_past_zero():
    assert [gencp.next_id(n) for n in (0, 1, 0xFFFE, 0xFFFF)] == [1, 2, 0xFFFF, 1]


def test_an_ack_answers_only_its_own_request():
    read, write = gencp.read_request(7, 0, 4), gencp.write_request(7, 0, bytes(4))
    acks = [Packet(0, command, number, b"") for number in (7, 8) for command in (0x0801, 0x0803, 0x0805, 0x0C00)]
    assert [ack for ack in acks if ack.answers(read)] == [Packet(0, 0x0801, 7, b"")]
    assert [ack for ack in acks if ack.answers(write)] == [Packet(0, 0x0803, 7, b"")]


def test_a_pending_ack_asks_for_time():
    request, wait = gencp.read_request(7, 0, 4), bytes.fromhex("0000 05DC")
    assert packets(framed(0, 0x0805, 7, wait))[0].postpones(request) == 1.5
    for other in (Packet(0, 0x0805, 8, wait), Packet(0, 0x0801, 7, wait), Packet(0, 0x0805, 7, b"")):
        assert other.postpones(request) is None


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (0x8001, "not implemented"),
        (0x8002, "parameter"),
        (0x8003, "no register"),
        (0x8004, "write-protected"),
        (0x8005, "not aligned"),
        (0x8006, "denied"),
        (0x8007, "busy"),
        (0x800B, "in time"),
        (0x800E, "header"),
        (0x800F, "configuration"),
        (0x8FFF, "error"),
        (0xC123, "status"),
    ],
)
def test_every_status_has_words_and_its_number(status, words):
    assert words in gencp.status_in_words(status)
    assert f"0x{status:04X}" in gencp.status_in_words(status)
    assert Packet(status, 0x0801, 1, b"").failed


@pytest.mark.parametrize("status", [0, 1, 0x7FFF])
def test_a_warning_is_no_failure(status):
    assert not Packet(status, 0x0801, 1, b"").failed


def test_a_packet_has_1024_bytes_at_most():
    assert len(gencp.write_request(1, 0, bytes(gencp.MAX_BLOCK)).encode()) == 1024
    assert packets(framed(0, 0x0801, 1, bytes(1008)))
    assert not packets(framed(0, 0x0801, 1, bytes(1009)))


def test_another_channel_is_ignored():
    assert not packets(framed(0, 0x0801, 1, b"", channel=1))


def test_a_packet_inside_a_payload_is_only_data():
    inner = bytes.fromhex(READ)
    assert packets(framed(0, 0x0801, 1, inner)) == [Packet(0, 0x0801, 1, inner)]


def test_a_packet_is_found_behind_one_that_was_cut_short():
    good = bytes.fromhex(WRITE)
    for cut in range(len(good)):
        assert packets(good[:cut] + good) == packets(good), cut
