"""The two clients: the same calls, bound to one way of waiting or the other."""

from typing import Self, TypeVar

from camlinkd_client._asyncio import Asyncio
from camlinkd_client._blocking import Blocking
from camlinkd_client._calls.control import ControlCalls
from camlinkd_client._calls.fleet import FleetCalls
from camlinkd_client._calls.pictures import PictureCalls
from camlinkd_client._calls.procedures import ProcedureCalls
from camlinkd_client._calls.service import ServiceCalls
from camlinkd_client._endpoint import Endpoint, Verify
from camlinkd_client._jobs import JobOf

T = TypeVar("T")

Job = JobOf[Blocking, T]
AsyncJob = JobOf[Asyncio, T]


class Camera(ControlCalls[Blocking], PictureCalls[Blocking], ProcedureCalls[Blocking]):
    """One camera of a `Client`."""


class AsyncCamera(ControlCalls[Asyncio], PictureCalls[Asyncio], ProcedureCalls[Asyncio]):
    """One camera of an `AsyncClient`."""


class Client(FleetCalls[Blocking], ServiceCalls[Blocking]):
    """`url` and `token` default to CAMLINKD_URL and CAMLINKD_TOKEN. `verify` may be a file of certificates."""

    # Else `for` and `in` would ask for the cameras 0, 1, 2 and so on, for ever.
    __iter__ = None

    def __init__(
        self, url: str | None = None, *, token: str | None = None, verify: Verify = True, timeout: float | None = None
    ) -> None:
        super().__init__(Blocking(Endpoint(url, token, verify, timeout)))

    def __getitem__(self, camera_id: str) -> Camera:
        """This asks the service nothing: an unknown camera shows at its first call."""
        return Camera(self._io, camera_id)

    def close(self) -> None:
        """Its streams end too."""
        self._io.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(FleetCalls[Asyncio], ServiceCalls[Asyncio]):
    """As `Client`, with every call awaited."""

    __iter__ = None

    def __init__(
        self, url: str | None = None, *, token: str | None = None, verify: Verify = True, timeout: float | None = None
    ) -> None:
        super().__init__(Asyncio(Endpoint(url, token, verify, timeout)))

    def __getitem__(self, camera_id: str) -> AsyncCamera:
        return AsyncCamera(self._io, camera_id)

    async def aclose(self) -> None:
        await self._io.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
