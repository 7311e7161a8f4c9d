"""A link within the process, for `sim://`."""

from camlinkd.links.transports.base import Listener, Transport
from camlinkd.simulator.camera import SimulatedCamera
from camlinkd.simulator.links.line import Line


class _SimTransport(Transport):
    """Joins the service's `Link` to a simulated `Line`."""

    def __init__(self, camera: SimulatedCamera, listener: Listener) -> None:
        self._baud = 9600
        self._line = Line(camera, listener.received, lambda: self._baud)

    def write(self, data: bytes) -> None:
        self._line.send(data)

    async def set_baud(self, baud: int) -> bool:
        self._baud = baud
        return True

    async def close(self) -> None:
        self._line.close()


async def open_pipe(camera: SimulatedCamera, listener: Listener) -> Transport:
    """It opens at 9600 baud, as a Camera Link port does."""
    return _SimTransport(camera, listener)
