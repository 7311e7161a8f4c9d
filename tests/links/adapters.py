"""What stands between the service and a simulator's pty: a clser library, or ser2net."""

import asyncio
import ctypes
import os
import socket
import subprocess
from contextlib import asynccontextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from camlinkd.simulator import create_camera, serve_pty
from tests.support.command import system_tool
from tests.support.rig import until

BC, CSC, FS = "BC160M", "CSCX30BC3", "FS-B4KU7CLU"
# The register of Gain, and what 6.02 dB puts there.
_GAINS = {BC: (0x20407C, 60), CSC: (0x76, 46), FS: (0x31, 64)}


@asynccontextmanager
async def camera_on_pty(model):
    served = await serve_pty(create_camera(model, wire_time=False))
    try:
        # Under a name of its own: a link that reconnects must not find another test's pty under the same number.
        with TemporaryDirectory() as folder:
            name = Path(folder, "ttyCamera")
            await asyncio.to_thread(name.symlink_to, served.link)
            served.link = str(name)
            yield served
    finally:
        await served.close()


async def prove_control(rig, served, name="cam"):
    """The camera is found, and a change reaches its register."""
    address, counts = _GAINS[(await rig.reach("online", name))["model"]]
    await rig.change(name, Gain=0)
    assert served.camera.peek(address) == 0
    await rig.change(name, Gain=6.02)
    assert served.camera.peek(address) == counts


def is_at(served, baud):
    import termios  # Here, so that Windows can import this file.

    with open(served.link, "rb", buffering=0, opener=lambda path, flags: os.open(path, flags | os.O_NOCTTY)) as pty:
        return termios.tcgetattr(pty)[5] == getattr(termios, f"B{baud}")


class Library:
    """A build of clser_to_pty.c, with its variables as items."""

    def __init__(self, folder, *defines):
        self.path = folder / "libclserpty.so"
        source = Path(__file__).with_name("clser_to_pty.c")
        options = ["-shared", "-fPIC", "-Wall", "-Werror", *(f"-D{name}" for name in defines)]
        subprocess.run([system_tool("gcc"), *options, "-o", self.path, source], check=True)
        self._loaded = ctypes.CDLL(str(self.path))

    def link(self, index, served=None):
        if served:
            self._loaded.attach(index, served.link.encode())
        return f"clser://{index}?library={self.path}"

    def __getitem__(self, name):
        return ctypes.c_int.in_dll(self._loaded, name).value

    def __setitem__(self, name, value):
        ctypes.c_int.in_dll(self._loaded, name).value = value


class Ser2net:
    """One process, with one port. As a context manager, it is started and in the end killed."""

    def __init__(self, folder, scheme, served, baud=9600):
        # Bound and never listening, this keeps the number ours while ser2net is down.
        self._reservation = socket.socket()
        self._reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reservation.bind(("127.0.0.1", 0))
        self.port = self._reservation.getsockname()[1]
        self.link = f"{scheme}://127.0.0.1:{self.port}"
        self._file = folder / f"ser2net-{self.port}.yaml"
        self._file.write_text(
            "connection: &camera\n"
            f"  accepter: {'telnet(rfc2217),' * (scheme == 'rfc2217')}tcp,127.0.0.1,{self.port}\n"
            f"  connector: serialdev,{served.link},{baud}n81,local\n"
            "  options:\n"
            "    chardelay: false\n"
        )

    async def __aenter__(self):
        try:
            await self.start()
        except BaseException:
            self._reservation.close()
            raise
        return self

    async def __aexit__(self, *_):
        await self.kill()
        self._reservation.close()

    async def start(self):
        self.process = await asyncio.create_subprocess_exec(system_tool("ser2net"), "-n", "-u", "-c", self._file)
        try:
            await until(self._listens)
        except BaseException:
            await self.kill()
            raise

    async def kill(self):
        if self.process.returncode is None:
            self.process.kill()
        await self.process.wait()

    def _listens(self):
        # Connecting to find out would take the port's one place.
        return f"0100007F:{self.port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()
