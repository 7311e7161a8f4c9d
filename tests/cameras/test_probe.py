"""What a probe says when it finds no camera."""

import asyncio
import itertools
import os
import random
import termios
import tomllib
import tty
from contextlib import asynccontextmanager, contextmanager

import pytest

from camlinkd.app.survey import survey
from camlinkd.cameras.connector import Hints
from camlinkd.links.transports.base import Transport
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.services import CameraSpec, Services
from camlinkd.simulator import create_camera
from tests.support.virtual_time import adjust, in_virtual_time, live_camera


def text_camera(ending, reply, *, echo=False):
    """It listens at 9600 baud, and knows none of the lines that it is sent."""
    held = b""

    def answer(data, baud):
        nonlocal held
        if baud != 9600:
            return b""
        *lines, held = (held + data).split(ending)
        return data * echo + reply * len(lines)

    return answer


@contextmanager
def on_pty(answer):
    master, slave = os.openpty()
    tty.setraw(slave)

    def hear():
        baud = 9600 if termios.tcgetattr(slave)[5] == termios.B9600 else None
        os.write(master, answer(os.read(master, 4096), baud))

    asyncio.get_running_loop().add_reader(master, hear)
    try:
        yield os.ttyname(slave)
    finally:
        asyncio.get_running_loop().remove_reader(master)
        os.close(master)
        os.close(slave)


async def test_probe_tells_silence_from_an_echo_and_from_an_unknown_protocol():
    with (
        on_pty(lambda *_: b"") as dead,
        on_pty(lambda data, _: data) as loop_back,
        on_pty(text_camera(b"\r\n", b"01 Unknown Command!!\r\n")) as jai,
        on_pty(text_camera(b"\r", b">16\r")) as e2v,
        on_pty(text_camera(b"\r", b'\n[cameras.x]\nlink = "\x1b[2J\x7f\xff\0' * 20)) as unruly,
    ):
        text, faults = await survey([dead, loop_back, jai, e2v, unruly])
    assert "No camera answers" in faults[0]
    assert "Only an echo" in faults[1]
    assert "at 9600 baud in a protocol that camlinkd does not know: 30 31 20 55" in faults[2]
    assert r'("01 Unknown Command!!\r\n")' in faults[2]
    assert r"3E 31 36 0D" in faults[3]
    assert "and more" in faults[4]
    assert all(fault.isascii() and fault.isprintable() and len(fault) < 600 for fault in faults)
    assert tomllib.loads(text) == {}


class Peer(Transport):
    def __init__(self, listener, answer):
        self.listener, self.answer, self.baud = listener, answer, None

    def write(self, data):
        # A byte at a time, as on a wire.
        for number, byte in enumerate(self.answer(data, self.baud), 1):
            asyncio.get_running_loop().call_later(number * 10 / self.baud, self.listener.received, bytes([byte]))

    async def set_baud(self, baud):
        self.baud = baud
        return True

    async def close(self):
        pass


@asynccontextmanager
async def reasons_for(answer):
    """Yields the list of reasons that the camera's state is announced with."""

    async def opener(listener):
        return Peer(listener, answer)

    camera, reasons = Camera(CameraSpec("cam", opener, Hints(), None), Services()), []
    camera.open()
    camera.services.watchers.append(lambda *_: reasons.append(camera.reason))
    try:
        await camera.attempted()
        yield reasons
    finally:
        await camera.close()


@pytest.mark.parametrize(
    ("ending", "reply", "echo", "words"),
    [
        (b"\r", b"E3\r", False, r"does not know: 45 33 0D"),
        (b"\r", b"\r\nError 02: Unrecognized command >", False, r'"\r\nError 02: Unrecognized command >'),
        (b"\r", b"?\r", True, "echoes the probe and answers at 9600 baud"),
        (b"\r\n", b"", True, "Only an echo of the probe's own bytes comes back at 9600 baud"),
    ],
)
@in_virtual_time
async def test_an_offline_cameras_reason_shows_what_answers(ending, reply, echo, words):
    async with reasons_for(text_camera(ending, reply, echo=echo)) as reasons:
        await asyncio.sleep(60)
        assert len(reasons) == 1
        assert words in reasons[0]


@in_virtual_time
async def test_the_legible_answer_is_shown_and_not_the_noise_of_a_wrong_rate():
    camera = text_camera(b"\r", b">16\r")
    async with reasons_for(lambda data, baud: camera(data, baud) if baud == 9600 else b"\xf8\0\x80x" * 9) as reasons:
        assert "at 9600 baud" in reasons[0]
        assert ">16" in reasons[0]


@in_virtual_time
async def test_noise_gives_one_reason_and_a_real_change_gives_the_next():
    noise, turns = random.Random(1), itertools.count()
    # About every other probe hears nothing.
    answers = [lambda *_: noise.randbytes(5) * (next(turns) % 11 == 0)]
    async with reasons_for(lambda *heard: answers[-1](*heard)) as reasons:
        await asyncio.sleep(300)
        assert [reason[:17] for reason in reasons] == ["Something answers"]
        for answer, words in [
            (text_camera(b"\r", b">16\r"), ">16"),
            (lambda data, _: data, "Only an echo"),
            (lambda *_: b"", "No camera answers"),
        ]:
            reasons.clear()
            answers.append(answer)
            await asyncio.sleep(30)
            assert len(reasons) == 1
            assert words in reasons[0]


@pytest.mark.parametrize(
    ("model", "faults", "words"),
    [
        ("FS-B2KU7CLU", {"busy_replies": 1000}, "sentech protocol, but refuses to be read: the camera is busy"),
        ("FS-B2KU7CLU", {"after": 1, "lost_replies": 1000}, "sentech protocol, but too many answers are lost"),
        ("CSCX30BC3", {"after": 1, "lost_replies": 1000}, "legacy protocol, but too many answers are lost"),
    ],
)
@in_virtual_time
async def test_a_known_camera_in_trouble_is_not_called_a_stranger(model, faults, words):
    simulator = create_camera(model)
    adjust(simulator, faults=faults)
    async with live_camera(model, simulator=simulator, state="offline") as (camera, _):
        assert words in camera.reason
