"""asyncua's server core, set up with this service's endpoints, limits and sessions."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from asyncua import ua
from asyncua.crypto.security_policies import SECURITY_POLICY_TYPE_MAP, SecurityPolicyFactory, SecurityPolicyNone
from asyncua.server.internal_server import InternalServer
from asyncua.server.server import Server
from cryptography.hazmat.primitives.serialization import Encoding

from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.opcua.camera_object import CameraObjects
from camlinkd.hmi.opcua.certificate import Identity
from camlinkd.hmi.opcua.config import OpcuaConfig
from camlinkd.hmi.opcua.nodes import NAMESPACE, Nodes
from camlinkd.hmi.opcua.session import Session

_NAME = "camlinkd"
_TRANSPORT = "http://opcfoundation.org/UA-Profile/Transport/uatcp-uasc-uabinary"
_POLICIES = (
    ua.SecurityPolicyType.NoSecurity,
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
)


class ServerCore(InternalServer):
    """The address space, endpoints and sessions that all connections share. `serve_opcua` runs one."""

    def __init__(self, fleet: Fleet, config: OpcuaConfig, identity: Identity, url: str) -> None:
        super().__init__()
        self.config = config
        self.objects = CameraObjects(fleet, Nodes(self), config)
        self.certificate, self.private_key = identity.certificate, identity.key
        self.allow_remote_admin = False
        # Each session has a subscription service of its own, so these are a session's limits.
        self.max_subscriptions = 32
        self.max_monitored_item_queue_size = 100
        self.max_unacked_messages_per_subscription = 16
        self.policies: list[SecurityPolicyFactory] = []
        self._identity = identity
        self._logged_in: set[Session] = set()
        for kind in _POLICIES:
            self._offer(url, *SECURITY_POLICY_TYPE_MAP[kind])

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        server = Server(self)
        await server.init()
        await server.set_application_uri(self._identity.application_uri)
        await server.register_namespace(NAMESPACE)
        await server.set_build_info(NAMESPACE, _NAME, _NAME, version(_NAME), "", datetime.now(UTC))
        await self.start()
        try:
            async with self.objects.updating():
                yield
        finally:
            # `stop` would wait for the clock's one-second sleep.
            if clock := self.time_task:
                self.time_task = None
                clock.cancel()
                await asyncio.wait([clock])
            await self.stop()

    def create_session(self, name: Any, *_: Any, **__: Any) -> Session:
        return Session(self, self.objects, name[0] if name else None, self._logged_in, self.config.max_sessions)

    async def get_endpoints(
        self, params: ua.GetEndpointsParameters | None = None, sockname: tuple[str, int] | None = None
    ) -> list[ua.EndpointDescription]:
        """Leaves out anonymous logins once the service has a token."""
        endpoints = await super().get_endpoints(params, sockname)
        if not self.objects.fleet.access.is_open:
            for endpoint in endpoints:
                logins = endpoint.UserIdentityTokens
                endpoint.UserIdentityTokens = [each for each in logins if each.TokenType != ua.UserTokenType.Anonymous]
        return [endpoint for endpoint in endpoints if endpoint.UserIdentityTokens]

    def _offer(self, url: str, policy: Any, mode: Any, level: Any) -> None:
        factory = SecurityPolicyFactory(policy, mode, self.certificate, self.private_key)  # type: ignore[no-untyped-call]
        self.policies.append(factory)
        logins = {"anonymous": ua.UserTokenType.Anonymous}
        if mode == ua.MessageSecurityMode.SignAndEncrypt:
            logins["token"] = ua.UserTokenType.UserName
        application = ua.ApplicationDescription(
            ApplicationUri=self._identity.application_uri,
            ProductUri=NAMESPACE,
            ApplicationName=ua.LocalizedText(_NAME),
            DiscoveryUrls=[url],
        )
        endpoint = ua.EndpointDescription(
            EndpointUrl=url,
            Server=application,
            ServerCertificate=self.certificate.public_bytes(Encoding.DER),
            SecurityMode=mode,
            SecurityPolicyUri=policy.URI,
            # The channel is encrypted, so the password need not be again.
            UserIdentityTokens=[
                ua.UserTokenPolicy(PolicyId=name, TokenType=kind, SecurityPolicyUri=SecurityPolicyNone.URI)
                for name, kind in logins.items()
            ],
            TransportProfileUri=_TRANSPORT,
            SecurityLevel=level,
        )
        self.add_endpoint(endpoint)
