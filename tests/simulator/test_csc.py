import pytest

from camlinkd.simulator import create_camera
from tests.simulator.talk import ACK, NAK, read_packet


async def test_the_manuals_examples(connect):
    csc = await connect("CSCX30BC3")
    lines = (b"76,38\r", b"76,00000038\r", b"76,RQ\r", b"91,RQ\r")
    assert [await csc.ask(line) for line in lines] == [ACK, ACK, b"38\r", b"0\r"]
    assert (csc.camera.peek_text(0x00), csc.camera.peek_text(0x10)) == ("TOSHIBA TELI", "CSCX30BC3")


@pytest.mark.parametrize(
    ("line", "status"),
    [
        (b"77,RQ\r", [2, 1]),
        (b"6D,RQ\r", [2, 2]),
        (b"80,1\r", [2, 3]),
        (b"76,5B\r", [2, 4]),
        (b"C4,1\r", [2, 4]),
        (b"6E,1\r", [3, 1]),
        (b"a0,RQ\r", [1, 1]),
        (b"076,RQ\r", [1, 1]),
    ],
)
async def test_the_status_registers_say_why(connect, line, status):
    csc = await connect("CSCX30BC3")
    assert await csc.ask(line) == NAK
    assert [int(await csc.ask(query), 16) for query in (b"69,RQ\r", b"6A,RQ\r")] == status
    assert [await csc.ask(query) for query in (b"76,0\r", b"69,RQ\r")] == [ACK, b"0\r"]


async def test_the_shutter_is_eight_seconds_at_most(connect):
    csc = await connect("CSCX30BC3")
    assert [await csc.ask(line) for line in (b"A4,F1\r", b"A4,F0\r", b"A0,1D\r")] == [NAK, ACK, NAK]


@pytest.mark.parametrize(("lines", "rate"), [(384, 52), (192, 85)])
async def test_a_partial_scan_waits_for_its_update(connect, lines, rate):
    csc = await connect("CSCX30BC3")
    assert [await csc.ask(line) for line in (b"90,1\r", b"C8,%X\r" % lines)] == [ACK, ACK]
    assert csc.camera.peek(0x84) == 768
    assert await csc.ask(b"C0,1\r") == ACK
    assert (csc.camera.peek(0x84), csc.camera.peek(0x80)) == (lines, rate)


async def test_memory(connect):
    csc = await connect("CSCX30BC3")
    assert [await csc.ask(line) for line in (b"76,10\r", b"6D,1\r", b"76,20\r", b"6E,1\r")] == [ACK] * 4
    csc.camera.power_cycle()
    assert (csc.camera.peek(0x76), csc.camera.peek(0x6C)) == (0x10, 1)
    assert await csc.ask(b"6F,1\r") == ACK
    csc.camera.power_cycle()
    assert (csc.camera.peek(0x76), csc.camera.peek(0x6C)) == (0, 0)


async def test_the_unknown_model_has_only_the_common_core(connect):
    csc = await connect("CSCV90BC3")
    lines = (b"82,RQ\r", b"91,2\r", b"87,A\r", b"A0,RQ\r", b"6D,1\r", b"70,0\r")
    assert [await csc.ask(line) for line in lines] == [b"280\r", ACK, ACK, NAK, NAK, NAK]


async def test_a_foreign_probe_spoils_one_line(connect):
    csc = await connect("CSCX30BC3")
    assert csc.is_ignored(read_packet(0) * 50)
    assert [await csc.ask(b"76,1\r") for _ in range(2)] == [NAK, ACK]


@pytest.mark.parametrize(("mode", "too_short", "enough"), [(0, 1.9, 2), (1, 43, 43.1)])
def test_the_shortest_pulse_in_fix_mode_and_in_pulse_width_mode(mode, too_short, enough):
    camera = create_camera("CSCX30BC3")
    camera.poke(0x91, 1)
    camera.poke(0x92, mode)
    camera.pulse(too_short)
    assert not camera.acted["trigger"]
    camera.pulse(enough)
    assert camera.acted["trigger"] == 1
