"""Fuzzes one parser with atheris: `python tests/fuzz/parsers.py gencp 60`. Further arguments go to libFuzzer.

An input that breaks a property is saved as `crash-*` in the working directory. Give that file as a further argument
to run it again, and keep it as a test in tests/protocols.
"""

import argparse
import struct
import sys
from itertools import cycle
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[2] / "service"))

with atheris.instrument_imports(include=["camlinkd"]):
    from camlinkd.protocols import gencp, legacy, sentech, telnet
    from camlinkd.protocols.noise import Noise


def gencp_checksum(data):
    """Worked out another way than the parser's."""
    total = int.from_bytes(data + b"\0" * (len(data) % 2))
    return 0xFFFF - (total and (total % 0xFFFF or 0xFFFF))


def gencp_packet(status, command, number, payload, *, channel=0, length=None):
    header = struct.pack(">5H", channel, status, command, len(payload) if length is None else length, number)
    return b"\1\0" + struct.pack(">2H", gencp_checksum(header), gencp_checksum(header + payload)) + header + payload


@atheris.instrument_func
def gencp_garbage(source):
    """Mutation alone seldom passes two checksums, so the input is a recipe: whole, cut, lying and nested packets."""
    wire = b""
    for _ in range(12):
        if not source.remaining_bytes():
            break
        step, piece = source.ConsumeIntInRange(0, 6), source.ConsumeBytes(source.ConsumeIntInRange(0, 40))
        fields = [source.ConsumeUInt(2) for _ in range(3)] if step else []
        if step == 0:
            wire += piece
        elif step == 1:
            wire += gencp_packet(*fields, piece)
        elif step == 2:
            wire += gencp_packet(*fields, piece)[: source.ConsumeIntInRange(0, 56)]
        elif step == 3:
            wire += gencp_packet(*fields, piece, length=source.ConsumeIntInRange(0, 1100))
        elif step == 4:
            wire += gencp_packet(*fields, piece, channel=source.ConsumeUInt(1))
        elif step == 5:
            wire += gencp_packet(*fields, piece.ljust(source.ConsumeIntInRange(1000, 1016), b"\0"))
        else:
            wire = gencp_packet(*fields, wire)
    return wire


def gencp_case(source):
    fields = [source.ConsumeUInt(2) for _ in range(3)]
    payload = source.ConsumeBytes(source.ConsumeIntInRange(0, 8))
    # A sound header claims up to a packet's worth of what follows it, and may by chance be right.
    rescue = b"\xaa" * gencp.MAX_PACKET + gencp_packet(*fields, payload)
    return gencp_garbage(source), rescue, gencp.Packet(*fields, payload)


def legacy_case(source):
    value = source.ConsumeUInt(4)
    # Digits run together, so a value needs a line of its own. ACK and NAK do not.
    rescues = [(b"\r%X\r" % value, legacy.Value(value)), (b"\6\r", legacy.Accepted()), (b"\x15\r", legacy.Refused())]
    rescue, message = source.PickValueInList(rescues)
    return source.ConsumeBytes(source.remaining_bytes()), rescue, message


def sentech_case(source):
    length, byte = source.ConsumeIntInRange(0, 1), source.ConsumeUInt(1)
    # Nothing is escaped, so garbage may complete itself with the first frame.
    rescue = bytes([2, length, byte, 3]) * 2
    return source.ConsumeBytes(source.remaining_bytes()), rescue, (sentech.Receipt, sentech.Data)[length](byte)


def telnet_case(source):
    message = telnet.Subnegotiation(source.ConsumeBytes(source.ConsumeIntInRange(0, 8)))
    # Two plain bytes finish any command that the garbage began.
    return source.ConsumeBytes(source.remaining_bytes()), b"\0\0" + message.encode(), message


# For each: the parser, the most that it may hold, and what makes garbage, a rescue and the rescue's message.
TARGETS = {
    "gencp": (gencp.Parser, gencp.MAX_PACKET - 1, gencp_case),
    "legacy": (legacy.Parser, 8, legacy_case),
    "sentech": (sentech.Parser, 3, sentech_case),
    "telnet": (telnet.Parser, telnet.MAX_SUBNEGOTIATION, telnet_case),
}


def pieces(data, sizes, count):
    """The first `count` bytes in pieces of these sizes, then the rest in one."""
    at = 0
    for size in cycle(sizes):
        if at >= count:
            break
        yield data[at : at + size]
        at += size
    yield data[at:]


def parse(parser, bound, chunks):
    """What was found, in a form that does not depend on how runs of noise or of plain data were divided."""
    found = []
    for chunk in chunks:
        for item in parser.feed(chunk):
            if isinstance(item, Noise):
                assert item.length > 0, "empty noise"
                found += [None] * item.length
            else:
                found += item if isinstance(item, bytearray) else [item]
        assert parser.buffered <= bound, "the buffer has passed its bound"
    return found, parser.buffered


def check(target, data):
    new_parser, bound, case = target
    source = atheris.FuzzedDataProvider(data)
    sizes = [source.ConsumeIntInRange(0, 20) for _ in range(3)] + [source.ConsumeIntInRange(1, 256)]
    garbage, rescue, message = case(source)
    wire = garbage + rescue
    found, held = parse(new_parser(), bound, [wire])
    # Cutting up all of GenCP's long rescue would take most of the time.
    chunks = pieces(wire, sizes, len(garbage) + 32)
    assert parse(new_parser(), bound, chunks) == (found, held), "the pieces make a difference"
    assert (found[-1:], held) == ([message], 0), "a good message after garbage is lost"


def main():
    command = argparse.ArgumentParser(description=__doc__)
    command.add_argument("parser", choices=TARGETS)
    command.add_argument("seconds", type=int)
    arguments, further = command.parse_known_args()
    options = [f"-max_total_time={arguments.seconds}", "-max_len=256", "-len_control=0", "-timeout=10"]
    atheris.Setup([sys.argv[0], *options, *further], lambda data: check(TARGETS[arguments.parser], data))
    atheris.Fuzz()


if __name__ == "__main__":
    main()
