"""The connection to NATS.

nats-py can reconnect by itself, but it then sends what was published meanwhile, and it gives up for good after some
errors. So each connection here is a new client that buffers nothing.
"""

import asyncio
import logging
import math
import random
import ssl
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from urllib.parse import unquote, urlsplit

from nats.aio.client import Client, RawCredentials
from nats.aio.msg import Msg
from nats.errors import Error as NatsError
from nats.errors import NoRespondersError

from camlinkd.cluster.rpc.messages import SIGNATURE_BYTES, Message, Signer
from camlinkd.errors import ClusterUnavailable

_log = logging.getLogger(__name__)

_CONNECT_SECONDS = 2
_RETRY_SECONDS = 0.5
_POLL_SECONDS = 0.1
_FORGERY_SHOWN_SECONDS = 5
_PIECE_BYTES = 256 << 10
_HEAD_BYTES = 1024

Reply = Callable[[Message], Awaitable[None]]
Listeners = Mapping[str, Callable[[Message, Reply], None]]
"""By subject."""


@dataclass(frozen=True)
class ClusterSettings:
    """The [cluster] table, with its files read."""

    node: str
    brokers: list[str] = field(repr=False)
    secret: bytes = field(repr=False)
    credentials: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    replicas: int


class _Client(Client):
    """nats-py writes what is unsent as it closes. If that fails or is cut short, it counts as closed while its
    subscriptions' tasks run on, and no public method ends them any more. This client ends them all the same."""

    async def _close(self, *arguments: Any, **options: Any) -> None:
        try:
            with suppress(OSError):
                await super()._close(*arguments, **options)
        finally:
            with suppress(AttributeError):
                for subscription in self._subs.values():
                    subscription._stop_processing()


class Broker:
    """A node's one connection to NATS. It signs what it sends, and drops and counts what comes unsigned."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.settings, self.signer = settings, Signer(settings.secret)
        self.sent = self.received = self.forged = 0
        self._forged_at = -math.inf
        self._client: Client | None = None
        self._why_not = "it has not been reached yet"

    @property
    def client(self) -> Client:
        if self._client and self._client.is_connected:
            return self._client
        raise ClusterUnavailable(f"{self.trouble}")

    @property
    def trouble(self) -> str | None:
        if self._client and self._client.is_connected:
            return None
        why = "the connection was lost" if self._client else self._why_not
        return f"Node {self.settings.node} has no connection to NATS ({why}). Check the broker and the network."

    @property
    def signature_trouble(self) -> str | None:
        if time.monotonic() - self._forged_at > _FORGERY_SHOWN_SECONDS:
            return None
        return "Messages come that are not signed with this node's secret. Give every node the same secret_file."

    @property
    def piece_bytes(self) -> int:
        return min(_PIECE_BYTES, self._client.max_payload - _HEAD_BYTES) if self._client else _PIECE_BYTES

    async def keep_connected(self, listeners: Listeners, on_connect: Callable[[], None]) -> None:
        told = None
        while True:
            if await self.connect(listeners):
                _log.info("connected to NATS")
                on_connect()
                while not self.trouble:  # noqa: ASYNC110 - its callback can hang behind a frozen broker
                    await asyncio.sleep(_POLL_SECONDS)
                await self.close()
                continue
            if told != (told := self.trouble):
                _log.warning("no connection to NATS", extra={"reason": told})
            await asyncio.sleep(_RETRY_SECONDS * random.uniform(0.5, 1.5))

    async def connect(self, listeners: Listeners) -> bool:
        """To any one of the brokers, each of which is tried once."""
        urls, refusals = self.settings.brokers, []
        for url in random.sample(urls, len(urls)):
            if (refusal := await self._connect_to(url, listeners)) is None:
                return True
            refusals.append(f"{_without_login(url)}: {refusal}")
        self._why_not = "; ".join(sorted(refusals))
        return False

    async def close(self) -> None:
        client, self._client, self._why_not = self._client, None, "the connection was lost"
        if client:
            await _close(client)

    async def publish(self, subject: str, message: Message) -> None:
        """With no connection it is dropped."""
        await self._send(subject, self.signer.sign(subject.encode(), message.packed()))

    async def request(self, subject: str, message: Message, seconds: float) -> Message:
        """`ClusterUnavailable` means that it was certainly not delivered. After `TimeoutError`, it may have been."""
        data = self.signer.sign(subject.encode(), message.packed())
        self.sent += 1
        try:
            answer = await self.client.request(subject, data, seconds)
        except NoRespondersError:
            raise ClusterUnavailable("It is not connected to NATS.") from None
        except (NatsError, OSError):
            raise TimeoutError from None
        if (reply := self._opened(data[:SIGNATURE_BYTES], answer)) is None:
            raise TimeoutError
        return reply

    async def _connect_to(self, url: str, listeners: Listeners) -> str | None:
        """Returns why not."""
        client, errors = _Client(), list[Exception]()

        async def note(error: Exception) -> None:
            errors[:] = [error]

        try:
            async with asyncio.timeout(_CONNECT_SECONDS):
                await client.connect(_without_login(url), error_cb=note, **self._options(url))
                for subject in listeners:
                    await client.subscribe(subject, cb=partial(self._receive, listeners))
                await client.flush()
            if not errors:
                self._client = client
                return None
        except Exception as error:
            errors.append(error)
        finally:
            if self._client is not client:
                await _close(client)
        return _in_words(errors[0])

    def _options(self, url: str) -> dict[str, Any]:
        settings, parts = self.settings, urlsplit(url)
        name, password = (unquote(part) if part else None for part in (parts.username, parts.password))
        return {
            **({"user": name, "password": password} if password else {"token": name}),
            "user_credentials": RawCredentials(settings.credentials) if settings.credentials else None,
            "tls": settings.tls,
            "name": f"camlinkd {settings.node}",
            "no_echo": True,
            "allow_reconnect": False,
            # 0 would mean for ever, even with allow_reconnect off.
            "max_reconnect_attempts": 1,
            "reconnect_time_wait": 0,
            "pending_size": 0,
            "ping_interval": 1,
            "max_outstanding_pings": 2,
        }

    async def _receive(self, listeners: Listeners, message: Msg) -> None:
        async def reply(answer: Message) -> None:
            await self._send(message.reply, self.signer.sign(message.data[:SIGNATURE_BYTES], answer.packed()))

        try:
            if opened := self._opened(message.subject.encode(), message):
                listeners[message.subject](opened, reply)
        except Exception:
            _log.exception("a node's message was not understood")

    def _opened(self, context: bytes, message: Msg) -> Message | None:
        self.received += 1
        if (data := self.signer.verified(context, message.data)) is None:
            self.forged, self._forged_at = self.forged + 1, time.monotonic()
            return None
        return Message.unpacked(data)

    async def _send(self, subject: str, message: bytes) -> None:
        with suppress(ClusterUnavailable, NatsError, OSError):
            await self.client.publish(subject, message)
            self.sent += 1


async def _close(client: Client) -> None:
    # Its close() fails in several ways on a connection that never opened, and waits for ever on a frozen one.
    with suppress(Exception):
        async with asyncio.timeout(_RETRY_SECONDS):
            await client.close()


def _without_login(url: str) -> str:
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{'' if parts.port else ':4222'}"


def _in_words(error: Exception) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted, {error.verify_message}; see tls_ca"
    if isinstance(error, TimeoutError):
        return "no answer"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there"
    if "authorization" in str(error).lower():
        return "it refuses this node's credentials"
    return str(error).removeprefix("nats: ").strip() or type(error).__name__
