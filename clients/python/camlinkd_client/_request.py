"""A call to the service as a description, and what its answer means."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import httpx

from camlinkd_client._endpoint import CONNECT_SECONDS, Endpoint
from camlinkd_client._errors import ConnectionLost, refusal, stranger
from camlinkd_client._steps import Steps
from camlinkd_client.answers import JobReport

T = TypeVar("T")

Progress = Callable[[JobReport], object] | None


@dataclass
class Request(Generic[T]):
    method: str
    path: str
    query: Mapping[str, object] = field(default_factory=dict)
    body: object = None
    """Bytes go as they are, and all else as JSON."""
    pick: Callable[[Any], T] = field(default=lambda answer: answer)
    """From the JSON of the answer, or of its job, to the caller's result."""
    read: Callable[[httpx.Response], T] | None = None
    """For an answer that is not JSON."""
    if_match: int | str | None = None
    progress: Progress = None
    patient: bool = False
    """The service answers only when the work is done, however long that takes."""
    awaits_frame: bool = False
    """The answer may have to wait for an exposure: its own, or that of an earlier trigger."""

    def result(self, endpoint: Endpoint) -> Steps[T]:
        return self.interpret(endpoint, (yield from self.send(endpoint)))

    def send(self, endpoint: Endpoint, *, as_job: bool = False) -> Steps[httpx.Response]:
        """Once only: whether to repeat a write is the caller's decision."""
        try:
            response: httpx.Response = yield self._build(endpoint, as_job)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout) as error:
            raise endpoint.unreachable(error) from None
        except httpx.RequestError as error:
            late = isinstance(error, httpx.TimeoutException)
            what = f"did not answer within {self._seconds(endpoint):g} s" if late else "broke off the connection"
            advice = "Check it, and the URL." if self.method == "GET" else "It may have acted: look before you repeat."
            raise ConnectionLost(f"The service at {endpoint.url} {what}. {advice}") from None
        if not response.is_success:
            raise refusal(endpoint.url, response.status_code, response.content)
        return response

    def interpret(self, endpoint: Endpoint, response: httpx.Response) -> T:
        try:
            if self.read:
                return self.read(response)
            return self.pick(None if response.status_code == httpx.codes.NO_CONTENT else response.json())
        except (ValueError, LookupError):
            raise stranger(endpoint.url, response.status_code) from None

    def _seconds(self, endpoint: Endpoint) -> float:
        return endpoint.frame_timeout if self.awaits_frame else endpoint.timeout

    def _build(self, endpoint: Endpoint, as_job: bool) -> httpx.Request:
        headers, content = dict(endpoint.headers), None
        if isinstance(self.body, bytes):
            content, headers["Content-Type"] = self.body, "application/octet-stream"
        elif self.body is not None:
            content, headers["Content-Type"] = json.dumps(self.body, default=_plain).encode(), "application/json"
        if self.if_match is not None:
            headers["If-Match"] = f'"{self.if_match}"'
        if as_job:
            headers["Prefer"] = "respond-async"
        seconds = self._seconds(endpoint)
        timeout = httpx.Timeout(seconds, connect=min(seconds, CONNECT_SECONDS), read=None if self.patient else seconds)
        return httpx.Request(
            self.method,
            endpoint.url + self.path,
            params=given(self.query),
            headers=headers,
            content=content,
            extensions={"timeout": timeout.as_dict()},
        )


def given(values: Mapping[str, object]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def content(response: httpx.Response) -> bytes:
    return response.content


def _plain(value: Any) -> object:
    """NumPy's arrays and numbers, and any mapping or range, are as good as JSON's own."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return dict(value) if isinstance(value, Mapping) else list(value)
