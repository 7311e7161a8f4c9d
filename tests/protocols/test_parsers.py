"""What all three parsers promise: any pieces, a way past garbage, and a bounded buffer."""

import random
import struct
from itertools import pairwise

import pytest

from camlinkd.protocols import gencp, legacy, sentech
from camlinkd.protocols.noise import Noise


def gencp_reply(rng):
    status, command, number = (rng.getrandbits(16) for _ in range(3))
    payload = rng.randbytes(rng.choice([0, 1, 4, 63, 1008]))
    header = struct.pack(">5H", 0, status, command, len(payload), number)
    checksums = struct.pack(">2H", gencp.checksum(header), gencp.checksum(header + payload))
    return b"\1\0" + checksums + header + payload, gencp.Packet(status, command, number, payload)


def legacy_reply(rng):
    value = rng.getrandbits(rng.randint(1, 32))
    replies = {b"%X\r" % value: legacy.Value(value), b"\x06\r": legacy.Accepted(), b"\x15\r": legacy.Refused()}
    return rng.choice(list(replies.items()))


def sentech_reply(rng):
    length, byte = rng.randrange(2), rng.choice([0, 1, 2, 3, rng.randrange(256)])
    return bytes([2, length, byte, 3]), (sentech.Receipt, sentech.Data)[length](byte)


@pytest.fixture(
    params=[(gencp.Parser, gencp_reply, 1023), (legacy.Parser, legacy_reply, 8), (sentech.Parser, sentech_reply, 3)],
    ids=["gencp", "legacy", "sentech"],
)
def protocol(request):
    return request.param


def garbage(rng):
    """Rich in the bytes that mean something to a parser."""
    return rng.choice([rng.randbytes(rng.randrange(80)), bytes(rng.choices(b"\0\1\2\3\x06\x15\r1F", k=40))])


def in_pieces(rng, parser, data, bound):
    cuts = range(len(data)) if rng.random() < 0.05 else sorted(rng.choices(range(len(data)), k=rng.randrange(20)))
    found = []
    for start, end in pairwise([0, *cuts, len(data)]):
        found += parser.feed(data[start:end])
        assert parser.buffered <= bound
    return found


def messages(found):
    return [item for item in found if not isinstance(item, Noise)]


def skipped(found):
    return sum(item.length for item in found if isinstance(item, Noise))


def test_replies_come_out_of_any_pieces(protocol):
    (new_parser, reply, bound), rng = protocol, random.Random(1)
    for _ in range(200):
        wire, expected = zip(*(reply(rng) for _ in range(4)), strict=True)
        parser = new_parser()
        assert tuple(in_pieces(rng, parser, b"".join(wire), bound)) == expected
        assert parser.buffered == 0


def test_the_pieces_make_no_difference_to_damaged_bytes(protocol):
    (new_parser, reply, bound), rng = protocol, random.Random(2)
    for _ in range(200):
        data = b"".join(garbage(rng) + reply(rng)[0][: rng.choice([None, -1, 3, 17])] for _ in range(4))
        whole, pieces = new_parser().feed(data), in_pieces(rng, new_parser(), data, bound)
        assert (messages(pieces), skipped(pieces)) == (messages(whole), skipped(whole))


def test_garbage_costs_one_reply_at_most(protocol):
    (new_parser, reply, bound), rng = protocol, random.Random(3)
    for _ in range(200):
        wire, expected = zip(*(reply(rng) for _ in range(3)), strict=True)
        assert tuple(in_pieces(rng, new_parser(), garbage(rng) + b"".join(wire), bound)[-2:]) == expected[1:]


def test_garbage_that_starts_no_reply_is_counted_and_costs_none(protocol):
    (new_parser, reply, bound), rng = protocol, random.Random(4)
    for _ in range(200):
        noise, (wire, expected) = bytes(rng.choices(range(0x47, 256), k=rng.randrange(2000))), reply(rng)
        found = in_pieces(rng, new_parser(), noise + wire, bound)
        assert (messages(found), skipped(found)) == ([expected], len(noise))


@pytest.mark.parametrize("babble", [b"\1\0", b"\1", b"\2", b"\2\1", b"1", b"\x06", b"\0"])
def test_endless_babble_fills_no_buffer(protocol, babble):
    new_parser, _, bound = protocol
    parser, found = new_parser(), []
    for _ in range(5):
        found += parser.feed(babble * 1000)
        assert parser.buffered <= bound
    assert skipped(found) + parser.buffered == 5000 * len(babble)
