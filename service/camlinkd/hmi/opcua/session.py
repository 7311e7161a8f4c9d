"""One client's session: who it is, and its reads, writes and calls."""

import logging
import time

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from camlinkd.access.audit import Actor, acting_as
from camlinkd.errors import Unauthenticated
from camlinkd.hmi.opcua.camera_object import CameraObjects
from camlinkd.hmi.opcua.services import call_method, read_attributes, write_values
from camlinkd.hmi.opcua.statuses import Codes
from camlinkd.hmi.opcua.subscriptions import Subscriptions

_log = logging.getLogger(__name__)


class Session(InternalSession):
    """One client's login, as whom its reads, writes and calls are made. `ServerCore` creates it.

    It is not registered as external, and so ends with its connection. asyncua would hand a registered one to any
    connection that names its number, before it has checked the password.
    """

    def __init__(
        self, server: InternalServer, objects: CameraObjects, address: str | None, logged_in: set["Session"], limit: int
    ) -> None:
        super().__init__(server, server.aspace, Subscriptions(server.aspace, server), address or "")
        self.encrypted = False
        self._objects = objects
        self._access = objects.fleet.access
        self._address = address
        self._logged_in = logged_in
        self._limit = limit
        self._actor: Actor | None = None

    @property
    def actor(self) -> Actor:
        if self._actor is None or self.is_revoked:
            raise ServiceError(Codes.BadUserAccessDenied)
        return self._actor

    @property
    def is_revoked(self) -> bool:
        return self._actor is not None and not self._access.still_admits(self._actor)

    @property
    def has_timed_out(self) -> bool:
        return time.monotonic() - self._last_activity > (self.session_timeout or 0)

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        try:
            actor = self._access.identify(self._password(params.UserIdentityToken), "opcua", self._address)
        except Unauthenticated:
            _log.warning("OPC UA login refused", extra={"address": self._address})
            raise ServiceError(Codes.BadUserAccessDenied) from None
        if self not in self._logged_in and len(self._logged_in) >= self._limit:
            raise ServiceError(Codes.BadTooManySessions)
        result = super().activate_session(params, peer_certificate)
        self._actor = actor
        self._logged_in.add(self)
        return result

    async def close_session(self, delete_subs: bool = True) -> None:
        """No other session can take its subscriptions over, so they always go."""
        self._logged_in.discard(self)
        self._actor = None
        await super().close_session(True)

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        with acting_as(self.actor):
            return await read_attributes(self._objects, params.NodesToRead or [])

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        with acting_as(self.actor):
            return await write_values(self._objects, params.NodesToWrite or [])

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        results = []
        for request in params or []:
            with acting_as(self.actor):
                results.append(await call_method(self._objects, request))
        return results

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        with acting_as(self.actor):
            await self._objects.refresh_items(item.ItemToMonitor for item in params.ItemsToCreate)
        return await super().create_monitored_items(params)

    def _password(self, login: object) -> str | None:
        if isinstance(login, ua.X509IdentityToken | ua.IssuedIdentityToken):
            raise ServiceError(Codes.BadIdentityTokenRejected)
        if not isinstance(login, ua.UserNameIdentityToken):
            return None
        if not self.encrypted:
            raise ServiceError(Codes.BadSecurityModeInsufficient)
        if (login.EncryptionAlgorithm or "").endswith("rsa-1_5"):
            # No endpoint asks for it, and the answers to its bad padding would be an oracle for our key.
            raise ServiceError(Codes.BadIdentityTokenInvalid)
        try:
            return self.iserver.decrypt_user_token(self, login)[1]
        except Exception:
            raise ServiceError(Codes.BadIdentityTokenInvalid) from None

    def _start_timeout_watchdog(self) -> None:
        """Not needed: the connection watches `has_timed_out`."""
