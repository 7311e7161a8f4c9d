"""A camera on a pseudo-terminal, which any serial program can open."""

import asyncio
import contextlib
import os
import sys

from camlinkd.errors import ConfigError
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.links.line import Line
from camlinkd.simulator.links.served import Served

if sys.platform != "win32":
    import termios
    import tty

    _RATES = {code: int(name[1:]) for name, code in vars(termios).items() if name[0] == "B" and name[1:].isdigit()}

    class _ServedPty(Served):
        def __init__(self, camera: SimulatedCamera) -> None:
            super().__init__(camera)
            # Holding the slave open, unlocked, keeps the master from failing between one client and the next.
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self.link = os.ttyname(self._slave)
            self._closed = False
            self._line = Line(camera, self._write, self._baud)
            asyncio.get_running_loop().add_reader(self._master, self._read)

        def _baud(self) -> int:
            code: int = termios.tcgetattr(self._slave)[5]
            return _RATES.get(code, code)

        def _read(self) -> None:
            with contextlib.suppress(BlockingIOError):
                self._line.send(os.read(self._master, 4096))

        def _write(self, data: bytes) -> None:
            with contextlib.suppress(BlockingIOError):  # a UART that nobody reads overruns
                os.write(self._master, data)

        def _replug(self) -> None:
            if not self._closed:
                self._line.close()
                self._line = Line(self.camera, self._write, self._baud)

        async def close(self) -> None:
            if not self._closed:
                self._closed = True
                self._line.close()
                asyncio.get_running_loop().remove_reader(self._master)
                os.close(self._master)
                os.close(self._slave)


async def serve_pty(camera: SimulatedCamera) -> Served:
    if sys.platform != "win32":
        return _ServedPty(camera)
    raise ConfigError("Windows has no pseudo-terminals. Offer the camera on a socket instead.")
