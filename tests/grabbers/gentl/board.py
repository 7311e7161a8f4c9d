"""A frame grabber for the tests: the strict GenTL producer, with simulated cameras on its cables.

    with Cable(camera) as cable:                    # any SimulatedCamera; its serial side is served as usual
        os.environ["STRICT_BOARD"] = board_settings([cable], size="stream", alignment=4096)
        grabber = {"type": "gentl", "producer": str(build(folder)), "setup": [TAPS, ...], "pulse": PULSE}

The producer reads that variable as it loads. Its devices are PortA, PortB and so on, one for each cable.

| setting | meaning |
| --- | --- |
| size | where it keeps the size: remote (default), device (IncomingWidth...) or stream (RemoteWidth...) |
| fixed_height, lines | line scan: the remote Height stays at 0 or 1, and a buffer holds BufferHeight lines |
| formats | the pixel formats that it offers (default: all) |
| end, tells_end | msb puts counts at the top of their 16 bits; tells_end=1 offers the feature UnpackingMode |
| alignment, padding | of a buffer's address and size; the bytes after each line |
| stamps | ns (default), ticks or none |
| needs_applet | 1: it has no devices until the interface's Applet is Base (three taps at most) or Full |
| access | the only access flag with which a device opens |

It starts at 640 × 480 on one tap, and scrambles the picture while its feature Taps is not the camera's.
"""

import socket
import struct
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path

from camlinkd.grabbers import Geometry
from camlinkd.simulator.video.buffer import Buffer
from camlinkd.simulator.video.picture import Strip
from tests.support.command import system_tool

TAPS = ["device", "Taps", "X{taps}"]
PULSE = [
    ["device", "CC1Polarity", "{polarity}", {"RisingEdge": "ActiveHigh", "FallingEdge": "ActiveLow"}],
    ["device", "CC1Width", "{width_us}"],
    ["device", "CC1Pulse"],
]
_LINES, _END_OF_SCAN, _STALL, _RESUME, _DAMAGED_LINES = range(5)
_BOARD_EPOCH_NS = 7_000_000_000_123
"""The board's clock has nothing to do with the host's."""


def build(folder, *, windows=False):
    producer, source = Path(folder, "strict.cti"), Path(__file__).with_name("strict_producer.c")
    compiler, library = ("x86_64-w64-mingw32-gcc", "-lws2_32") if windows else ("gcc", "-lpthread")
    subprocess.run([system_tool(compiler), "-shared", "-fPIC", "-O2", "-o", producer, source, library], check=True)
    return producer


def board_settings(cables, **settings):
    settings["cables"] = ",".join(str(cable.port) for cable in cables)
    return " ".join(f"{name}={value}" for name, value in settings.items())


class _EveryShape(Buffer):
    """A cable carries whatever the camera sends."""

    def add(self, shots):
        self.shots.extend(shots)

    def overflow(self, now):
        """A cable has no delay, so what this process is too slow to send is not sent late."""
        while self.shots and self.shots[0].done < now - 0.3:
            self.shots.popleft()


class Cable:
    """Carries a simulated camera's lines to the producer, and its pulses back. Without a camera, `send` feeds it."""

    def __init__(self, camera=None, *, lines=16):
        """A line-scan camera's lines travel in groups of `lines`."""
        self.pulses = []
        """The width in µs of each pulse on CC1, and whether it was active high."""
        self.sent = 0
        self.plugged = 0
        """How often the producer has opened this cable's device."""
        self.camera = camera
        """It may be given later, once."""
        self._lines = lines
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.05)
        self.port = self._listener.getsockname()[1]
        self._board, self._sending, self._closing = None, threading.Lock(), False
        self._threads = [threading.Thread(target=job) for job in (self._listen, self._film)]

    def __enter__(self):
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        with suppress(OSError, AttributeError):
            self._board.shutdown(socket.SHUT_RDWR)
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def send(self, pixels, bits=8, taps=1, *, done=None, line_ns=0, damaged=False):
        """Rows of counts, whose last line left the camera at `done`, by `time.monotonic`."""
        data = pixels.astype("u1" if bits == 8 else "<u2", copy=False).tobytes()
        self._put(_DAMAGED_LINES if damaged else _LINES, *pixels.shape[::-1], bits, taps, line_ns, done, data)

    def end_scan(self):
        """The board delivers a line-scan buffer as it is."""
        self._put(_END_OF_SCAN)

    def stall(self):
        """The board goes on filling its buffers, but the consumer's wait for them hangs until `resume`."""
        self._put(_STALL)

    def resume(self):
        self._put(_RESUME)

    def _put(self, kind, width=0, lines=0, bits=8, taps=1, line_ns=0, done=None, data=b""):
        stamp_ns = _BOARD_EPOCH_NS + int((done or time.monotonic()) * 1e9)
        with self._sending, suppress(OSError):
            if board := self._board:
                board.sendall(struct.pack("<6IQ", kind, width, lines, bits, taps, line_ns, stamp_ns) + data)
                self.sent += bool(data)

    def _listen(self):
        while not self._closing:
            with suppress(OSError), self._listener.accept()[0] as board, board.makefile("rb") as pulses:
                board.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._board = board
                self.plugged += 1
                while not self._closing and len(pulse := pulses.read(8)) == 8:
                    width_us, active_high = struct.unpack("<2I", pulse)
                    self.pulses.append((width_us, bool(active_high)))
                    if self.camera:
                        self.camera.pulse(width_us)
            self._board = None

    def _film(self):
        while not self.camera:
            if self._closing:
                return
            time.sleep(0.01)
        shutter, drawn = self.camera.device.shutter, {}
        buffer = _EveryShape(Geometry(0, self._lines, 8), paced=True, partial_after=0.05)
        shutter.attach(buffer)
        while not self._closing:
            if taken := shutter.take(buffer, 0.05):
                shot = taken[0]
                for picture, lines in shot.runs:
                    sent = picture.geometry(self._lines)
                    if picture not in drawn:
                        drawn = {picture: Strip(picture, sent.height, "pixels")}
                    lines = lines if sent.line_scan else sent.height
                    data = drawn[picture].frame(picture.position(self.sent, shot.start, lines), lines).tobytes()
                    line_ns = int((shot.done - shot.start) * 1e9 / lines) * sent.line_scan
                    self._put(_LINES, sent.width, lines, sent.bits, sent.taps, line_ns, shot.done, data)
        shutter.detach(buffer)
