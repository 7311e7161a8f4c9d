import pytest

from camlinkd.simulator import Refusal, Write, create_camera
from tests.simulator.talk import ACK, NAK

TAPS, CLOCK, BITS, RATE, INTERVAL = 0x20105C, 0x20107C, 0x2020FC, 0x2030BC, 0x2030DC
OFFSET_X, WIDTH, HEIGHT, BIN_X, BIN_Y, SKIP_X, SKIP_Y = (
    0x202000 + at for at in (0x94, 0x98, 0xA0, 0x13C, 0x15C, 0x17C, 0x19C)
)
EXPOSURE, GAIN, SHORT, TRIGGER, LEVEL, SOURCE = 0x20403C, 0x20407C, 0x20439C, 0x20703C, 0x20705C, 0x20707C
SET, COMMAND, START_UP, SEQUENCE = 0x20807C, 0x20809C, 0x21F2FC, 0x21F31C


def camera_with(model, pokes):
    camera = create_camera(model)
    for address, value in pokes.items():
        camera.poke(address, value)
    return camera


def top_rate(model, pokes):
    return camera_with(model, pokes).peek(RATE - 4) / 65536


@pytest.mark.parametrize(
    ("model", "taps", "rates"),
    [
        ("BC040M", 1, (86.63, 115.43, 191.98)),
        ("BC040M", 2, (170.13, 226.54, 377.13)),
        ("BC040M", 3, (250.67, 333.57, 436.74)),
        ("BC160M", 1, (22.74, 30.31, 50.36)),
        ("BC160M", 2, (45.07, 60.05, 99.88)),
        ("BC160M", 3, (66.99, 89.23, 148.26)),
    ],
)
def test_the_frame_rates_of_section_7_2(model, taps, rates):
    found = [top_rate(model, {TAPS: taps, CLOCK: clock}) for clock in (0x25, 0x32, 0x53)]
    assert tuple(int(rate * 100) / 100 for rate in found) == rates


@pytest.mark.parametrize(
    ("model", "pokes", "rate"),
    [
        ("BC040M", {TAPS: 3, 0x21F59C: 1}, 523),
        ("BC040M", {TAPS: 2, BITS: 12}, 320),
        ("BC040M", {BIN_Y: 2}, 191),
        ("BC160M", {BIN_Y: 4}, 96),
        ("BC160M", {BIN_X: 2, BIN_Y: 2, TAPS: 3}, 502),
        ("BC160M", {BIN_X: 4, TAPS: 2}, 227),
        ("BC160M", {SKIP_Y: 2}, 50),
        ("BC160M", {SKIP_X: 2, SKIP_Y: 4}, 190),
    ],
)
def test_the_frame_rates_of_other_formats(model, pokes, rate):
    assert int(top_rate(model, {CLOCK: 0x53} | pokes)) == rate


@pytest.mark.parametrize(("model", "rate", "interval"), [("BC040M", 0x736F31, 0x4F4FB), ("BC160M", 0x1E517F, 0x12DF8A)])
def test_the_default_rate_is_the_highest(model, rate, interval):
    camera = create_camera(model)
    assert [camera.peek(at) for at in (RATE, RATE - 4, INTERVAL, INTERVAL - 8)] == [rate, rate, interval, interval]


def test_rate_and_interval_are_one_quantity_that_a_slower_format_clamps():
    camera = camera_with("BC160M", {RATE: 10 * 65536})
    assert camera.peek(INTERVAL) == 3_750_000
    camera.poke(INTERVAL, 1_250_000)
    assert camera.peek(RATE) == 30 * 65536
    camera.poke(CLOCK, 0x25)
    assert (camera.peek(RATE), camera.peek(INTERVAL)) == (camera.peek(RATE - 4), camera.peek(INTERVAL - 8))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((TAPS, 3), (BITS, 10)),
        ((BIN_X, 2), (SKIP_Y, 2)),
        ((SHORT, 1), (LEVEL, 1)),
        ((SOURCE, 0x40), (LEVEL, 1)),
    ],
)
def test_settings_that_exclude_each_other(first, second):
    for one, other in ((first, second), (second, first)):
        with pytest.raises(Refusal):
            camera_with("BC160M", dict([one])).poke(*other)


@pytest.mark.parametrize("poke", [(TRIGGER, 0), (SHORT, 1), (WIDTH, 64), (BIN_Y, 2)])
def test_what_the_sequential_shutter_forbids(poke):
    camera = camera_with("BC160M", {TRIGGER: 1, SEQUENCE: 1})
    with pytest.raises(Refusal):
        camera.poke(*poke)


@pytest.mark.parametrize(
    "poke", [(OFFSET_X, 4), (BIN_X, 3), (SEQUENCE, 1), (0x21F59C, 1), (0x400004, 1080), (0x500040, 0)]
)
def test_other_refusals(poke):
    with pytest.raises(Refusal):
        create_camera("BC160M").poke(*poke)


def test_binning_rescales_the_window_and_short_mode_clamps_the_exposure():
    camera = camera_with("BC160M", {WIDTH: 100, OFFSET_X: 1340, BIN_X: 4, BIN_Y: 4, SHORT: 1})
    assert [camera.peek(at) for at in (WIDTH, OFFSET_X, HEIGHT, EXPOSURE)] == [64, 296, 270, 0xF7]


async def test_ac_registers_need_the_output_stopped(connect):
    bc = await connect("BC040M")
    replies = [await bc.ask(line) for line in (b"2020FC,C\r", b"20809C,8\r", b"20303C,0\r", b"2020FC,C\r", b"87,RQ\r")]
    assert replies == [NAK, NAK, ACK, ACK, b"C\r"]


def test_user_sets_outlive_a_power_cycle():
    camera = camera_with("BC040M", {GAIN: 60, 0x400000: 9, 0x300000: 9, SET: 15, START_UP: 15, COMMAND: 9})
    camera.poke(GAIN, 10)
    camera.power_cycle()
    assert [camera.peek(at) for at in (GAIN, 0x400000, 0x300000, COMMAND)] == [60, 9, 0, 0]
    camera.poke(COMMAND, 8)
    assert camera.peek(GAIN) == 0
    with pytest.raises(Refusal):
        camera.poke(COMMAND, 9)
    camera.poke(SET, 15)
    camera.poke(COMMAND, 0x7F)
    with pytest.raises(Refusal):
        camera.poke(COMMAND, 8)
    assert camera.acted == {"save": 1, "load": 1, "erase": 1}


async def test_the_legacy_map_is_a_view_of_the_same_state(connect):
    bc = await connect("BC040M")
    assert [await bc.ask(line) for line in (b"10,RQ\r", b"A0,RQ\r", b"69,RQ\r")] == [b"42\r", b"7D\r", NAK]
    for line in (b"70,FFFFFF00\r", b"A0,64\r", b"A4,3\r", b"D0,40\r", b"F3,4\r"):
        assert await bc.ask(line) == ACK
    assert [bc.camera.peek(at) for at in (0x20405C, EXPOSURE, WIDTH, 0x500040)] == [0xFFFFFF00, 1_125_000, 720, 4]
    assert [await bc.ask(line) for line in (b"C0,1\r", b"82,RQ\r", b"90,RQ\r")] == [ACK, b"40\r", b"1\r"]
    assert bc.camera.writes[0] == Write(0x70, 0xFFFFFF00, True, "legacy")


async def test_user_memory(connect):
    bc = await connect("BC040M")
    assert [await bc.ask(line) for line in (b"DC,4\r", b"D8,F\r", b"DA,DEADBEEF\r")] == [ACK, ACK, ACK]
    bc.camera.power_cycle()
    lines = (b"DC,4\r", b"D8,F\r", b"DA,RQ\r", b"DB,1\r", b"DA,RQ\r")
    assert [await bc.ask(line) for line in lines] == [ACK, ACK, b"DEADBEEF\r", ACK, b"0\r"]


@pytest.mark.parametrize("length", [0x1, 0x4, 0x8, 0x10])
def test_user_memory_moves_as_many_bytes_as_its_length_register_says(length):
    camera = create_camera("BC040M")
    memory = camera.device._state.flash.user_memory
    memory[:] = b"\xff" * 64
    camera.poke(0xDC, length, "legacy")
    camera.poke(0xDA, 0x38, "legacy")
    assert (camera.peek(0xDA, "legacy"), memory.count(0xFF)) == (0x38, 64 - length)


async def test_user_memory_refuses_what_fits_neither_it_nor_a_message(connect):
    bc = await connect("BC040M")
    for line, reply in (
        (b"DA,RQ\r", b"0\r"),
        (b"DC,2\r", NAK),
        (b"D8,10\r", NAK),
        (b"DC,1\r", ACK),
        (b"DA,100\r", NAK),
        (b"DA,FF\r", ACK),
        (b"DC,8\r", ACK),
        (b"DA,RQ\r", NAK),
        (b"D8,F\r", ACK),
        (b"DA,0\r", NAK),
    ):
        assert await bc.ask(line) == reply, line


def test_apply_image_format_tells_of_a_window_that_does_not_fit():
    camera = create_camera("BC040M")
    with pytest.raises(Refusal):
        camera.poke(OFFSET_X, 4)
    assert camera.peek(0x20005C) == 0x10
    camera.poke(WIDTH, 716)
    assert camera.peek(0x20005C) == 0
