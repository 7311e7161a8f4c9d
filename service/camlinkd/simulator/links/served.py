"""A camera that other programs can reach."""

from abc import ABC, abstractmethod

from camlinkd.simulator.camera import SimulatedCamera


class Served(ABC):
    link: str
    """What to put in a configuration to reach it."""

    def __init__(self, camera: SimulatedCamera) -> None:
        self._camera = camera

    @property
    def camera(self) -> SimulatedCamera:
        """Set it, on the event loop, to move the cable to another camera. Clients stay connected."""
        return self._camera

    @camera.setter
    def camera(self, camera: SimulatedCamera) -> None:
        self._camera = camera
        self._replug()

    @abstractmethod
    def _replug(self) -> None: ...

    @abstractmethod
    async def close(self) -> None:
        """May be called twice."""
