import pytest

from camlinkd.simulator import ControlsChange
from tests.simulator.talk import ACK, NAK, read_packet

# A model, a request, and another with a different answer.
PROTOCOLS = {
    "legacy": ("CSCX30BC3", b"82,RQ\r", b"84,RQ\r"),
    "gencp": ("BC040M", read_packet(0, request_id=1), read_packet(4, request_id=2)),
    "sentech": ("FS-B2KU7CLU", bytes.fromhex("020000010003"), bytes.fromhex("020088010003")),
}


@pytest.fixture(params=PROTOCOLS)
async def suffer(request, connect):
    """Sends two requests under these faults; gives the pieces received and the two sound replies."""
    model, first, second = PROTOCOLS[request.param]

    async def suffer(pieces, **faults):
        client = await connect(model)
        sound = [await client.ask(first), await client.ask(second)]
        client.camera.adjust(ControlsChange(faults={"late_seconds": 0.02, **faults}))
        client.pipe.write(first + second)
        received = [await client.next()]
        while len(received) < pieces if pieces else received[-1] != sound[1]:
            received.append(await client.next())
        assert not any(getattr(client.camera.controls().faults, name) for name in faults)
        return received, *sound

    return suffer


async def test_late_replies_keep_their_order(suffer):
    received, first, second = await suffer(2, late_replies=1)
    assert received == [first, second]


async def test_overtaken_replies(suffer):
    received, first, second = await suffer(2, overtaken_replies=1)
    assert received == [second, first]


@pytest.mark.parametrize("fault", ["lost_requests", "lost_replies"])
async def test_losses(suffer, fault):
    received, _, second = await suffer(1, **{fault: 1})
    assert received == [second]


async def test_doubled_replies_after_one_sound_exchange(suffer):
    received, first, second = await suffer(3, doubled_replies=1, after=1)
    assert received == [first, second, second]


async def test_split_replies(suffer):
    received, first, second = await suffer(None, split_replies=1)
    assert len(received) > 2
    assert b"".join(received) == first + second


async def test_corrupt_replies(suffer):
    received, first, _ = await suffer(2, corrupt_replies=1)
    assert (int.from_bytes(received[0]) ^ int.from_bytes(first)).bit_count() == 1


@pytest.mark.parametrize(("fault", "growth"), [("lost_bytes", -1), ("doubled_bytes", 1)])
async def test_byte_faults(suffer, fault, growth):
    received, first, _ = await suffer(2, **{fault: 1})
    assert len(received[0]) == len(first) + growth


async def test_corrupt_requests(suffer):
    received, _, second = await suffer(None, corrupt_requests=1)
    assert received[-1] == second


async def test_busy_in_each_protocol(connect):
    bc, fs = await connect("BC040M"), await connect("FS-B2KU7CLU")
    for client in (bc, fs):
        client.camera.adjust(ControlsChange(faults={"busy_replies": 2}))
    assert bc.is_ignored(b"76,1\r")
    assert (await bc.gencp_write(0x20407C, 1), await fs.fs_write(0x31, 1)) == (0x8007, 0x07)
    assert bc.camera.peek(0x20407C) == fs.camera.peek(0x31) == 0


async def test_a_pending_ack_is_for_gencp_only(connect):
    bc = await connect("BC040M")
    bc.camera.adjust(ControlsChange(faults={"pending_acks": 1}))
    assert await bc.ask(b"76,1\r") == ACK
    assert (await bc.ask(read_packet(0, request_id=9)))[10:] == bytes.fromhex("0805 0004 0009 0000 03E8")
    assert (await bc.next())[10:] == bytes.fromhex("0801 0004 0009 00010000")


async def test_a_lost_reply_was_acted_on_and_a_lost_request_was_not(connect):
    csc = await connect("CSCX30BC3")
    csc.camera.adjust(ControlsChange(faults={"lost_requests": 1, "lost_replies": 1}))
    assert await csc.ask(b"76,1\r70,2\r76,RQ\r") == b"0\r"
    assert csc.camera.peek(0x70) == 2


async def test_the_nth_write_is_refused_once(connect):
    csc = await connect("CSCX30BC3")
    csc.camera.adjust(ControlsChange(faults={"refuse_write": 2}))
    assert [await csc.ask(b"76,%X\r" % gain) for gain in (1, 2, 3)] == [ACK, NAK, ACK]


async def test_noise(connect):
    csc = await connect("CSCX30BC3")
    csc.camera.adjust(ControlsChange(faults={"power_up_noise": True, "late_replies": 1, "late_seconds": 600}))
    csc.pipe.write(b"76,RQ\r")
    csc.camera.power_cycle()
    assert await csc.next()
    assert await csc.ask(b"82,RQ\r") == b"400\r"
    csc.camera.adjust(ControlsChange(faults={"babble": True}))
    assert len({await csc.next() for _ in range(3)}) == 3


async def test_random_faults_follow_the_seed_and_write_nothing(connect):
    runs = []
    for seed in (1, 1, 2):
        fs = await connect("FS-B2KU7CLU", seed=seed)
        fs.camera.adjust(ControlsChange(faults={"random_rate": 0.5}))
        runs.append([fs.is_ignored(PROTOCOLS["sentech"][1]) for _ in range(200)])
        assert not fs.camera.writes
    assert runs[0] == runs[1] != runs[2]
