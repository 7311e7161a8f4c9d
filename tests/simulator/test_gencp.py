import pytest

from camlinkd.simulator import ControlsChange, Write
from tests.simulator.talk import NAK, checksum, packet, read_packet, write_packet

MANUALS_WRITE = bytes.fromhex("0100 2E46 ECCA 0000 4000 0802 000C 89AB 000000000020405C 000000FF")


async def test_the_manuals_example(connect):
    bc = await connect("BC040M")
    assert await bc.ask(MANUALS_WRITE) == bytes.fromhex("0100 6E4D 6E49 0000 0000 0803 0004 89AB 0000 0004")
    assert list(bc.camera.writes) == [Write(0x20405C, 0xFF, True, None)]


@pytest.mark.parametrize("sums_and_id", ["B7F3 B7EF {} 0000", "0000 FFFB {} B7F3", "FFFF FFFB {} B7F3"])
async def test_a_read_with_either_zero_checksum(connect, sums_and_id):
    bc = await connect("BC040M", 921_600)
    head = sums_and_id.format("0000 4000 0800 000C")
    reply = await bc.ask(bytes.fromhex(f"0100 {head} 0000000000000000 0000 0004"))
    assert reply[16:] == bytes.fromhex("00010000")
    assert (int.from_bytes(reply[2:4]), int.from_bytes(reply[4:6])) == (checksum(reply[6:16]), checksum(reply[6:]))


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        (bytes.fromhex("0100 B7F1 F20A 0000 4000 0802 000B 0001 0000000000000184 616263"), 0x8005),
        (packet(0x0900, 1, b""), 0x8001),
        (write_packet(0x20407C, 241), 0x8002),
        (read_packet(0x300000, 260), 0x8002),
        (read_packet(0x20FFFC), 0x8003),
        (write_packet(0x44, 0), 0x8004),
        (write_packet(0x204078, 0), 0x8004),
        (read_packet(0x20407D), 0x8005),
        (read_packet(0x2070DC), 0x8006),
        (write_packet(0x2020FC, 10), 0x8006),
        (write_packet(0x20407C, 1, request_id=0), 0x800E),
        (write_packet(0x2070DC, 8), 0x800F),
    ],
)
async def test_refusals(connect, request_bytes, status):
    bc = await connect("BC160M")
    assert int.from_bytes((await bc.ask(request_bytes))[8:10]) == status


async def test_bootstrap(connect):
    bc = await connect("BC160M")
    assert await bc.gencp_read(0x004, 64) == (0, b"Toshiba-Teli".ljust(64, b"\0"))
    assert await bc.gencp_read(0x10000, 8) == (0, bytes.fromhex("00000091 00000000"))
    assert await bc.gencp_read(0x1F0, 8) == (0, bytes(8))
    assert await bc.gencp_write(0x1F8, 1) == await bc.gencp_write(0x184, 0x61626300) == 0
    assert await bc.gencp_read(0x1F0, 8) != (0, bytes(8))
    bc.camera.power_cycle()
    assert bc.camera.peek_text(0x184) == "abc"


async def test_a_resend_is_acked_again_and_not_carried_out(connect):
    bc = await connect("BC160M")
    bc.camera.poke(0x20807C, 1)
    first = await bc.ask(write_packet(0x20809C, 9, request_id=7))
    assert await bc.ask(write_packet(0x20809C, 9, request_id=7, flags=0xC000)) == first
    assert (bc.camera.acted["save"], len(bc.camera.writes)) == (1, 1)


async def test_a_block_stops_at_its_first_bad_word(connect):
    bc = await connect("BC160M")
    assert await bc.gencp_write(0x300000, 5, 0x1000, 7) == 0x8002
    assert [write.accepted for write in bc.camera.writes] == [True, False, False]
    assert await bc.gencp_read(0x300000, 12) == (0, bytes.fromhex("00000005 00000000 00000000"))


async def test_limits_stand_before_an_integer_unless_switched_off(connect):
    bc = await connect("BC160M")
    assert await bc.gencp_read(0x204054, 8) == (0, bytes.fromhex("FFFFFF00 00000100"))
    assert await bc.gencp_read(0x204034, 8) == (0, bytes.fromhex("0000022B 23C34600"))
    assert (await bc.gencp_read(0x2020F8))[0] == 0x8003
    bc.camera.adjust(ControlsChange(faults={"limits_readable": False}))
    assert (await bc.gencp_read(0x204054))[0] == 0x8003


async def test_any_corrupt_bit_is_met_with_silence(connect):
    bc = await connect("BC160M", 115_200)
    for bit in range(8 * len(MANUALS_WRITE)):
        assert bc.is_ignored((int.from_bytes(MANUALS_WRITE) ^ 1 << bit).to_bytes(len(MANUALS_WRITE)))
    assert (await bc.gencp_read(0))[0] == 0
    assert not bc.camera.writes


async def test_both_protocols_in_turn_among_garbage_and_in_pieces(connect):
    bc = await connect("BC160M")
    assert bc.is_ignored(bytes.fromhex("02 00 00 01 00 03"))
    assert (await bc.gencp_read(0))[0] == 0
    assert await bc.ask(b"\xff\x00" + b"20403C,RQ\r") == b"124F80\r"
    assert await bc.ask(b"10000,RQ\r") == NAK
    for byte in MANUALS_WRITE:
        bc.pipe.write(bytes([byte]))
    assert (await bc.next())[8:10] == b"\0\0"


async def test_rates(connect):
    bc = await connect("BC160M", 57_600)
    assert bc.is_ignored(read_packet(0))
    await bc.set_baud(115_200)
    assert bc.is_ignored(b"76,RQ\r")
    bc.camera.poke(0x10004, 0x01)
    assert bc.is_ignored(read_packet(0))
    await bc.set_baud(9600)
    assert bc.is_ignored(b"76,RQ\r")
    assert await bc.gencp_read(0x10004) == (0, bytes.fromhex("00000001"))


@pytest.mark.parametrize(("confirmed", "code"), [(True, 0x80), (False, 0)])
async def test_a_new_rate_lasts_only_if_it_is_confirmed(connect, confirmed, code):
    bc = await connect("BC160M")
    bc.camera.bench.clock = lambda: 0
    assert await bc.gencp_write(0x10004, 0x80) == 0
    assert bc.is_ignored(read_packet(0))
    if confirmed:
        await bc.set_baud(921_600)
        assert await bc.gencp_write(0x10004, 0x80) == 0
    bc.camera.bench.clock = lambda: 0.3
    assert bc.camera.peek(0x10004) == code
