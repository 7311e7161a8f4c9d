"""Each call is declared once. These descriptors make it blocking or awaitable, by the object that it is used on."""

import functools
from collections.abc import Callable, Coroutine, Generator
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

from camlinkd_client._asyncio import Asyncio
from camlinkd_client._blocking import Blocking
from camlinkd_client._request import Request
from camlinkd_client._steps import Steps
from camlinkd_client._streams import AsyncStream, Feed, Stream

P = ParamSpec("P")
T = TypeVar("T")
IO = TypeVar("IO", Blocking, Asyncio)


class Bound(Generic[IO]):
    def __init__(self, io: IO) -> None:
        self._io: IO = io


def like(declare: Callable[..., object], owner: object, bound: Callable[..., object]) -> Any:
    """With the declaration's name, signature and text, for `help`."""
    return functools.wraps(declare.__get__(owner))(bound)


class Call(Generic[P, T]):
    def __init__(self, declare: Callable[Concatenate[Any, P], Request[T] | Steps[T]]) -> None:
        self._declare = declare

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...
    @overload
    def __get__(self, owner: Bound[Blocking], kind: type) -> Callable[P, T]: ...
    @overload
    def __get__(self, owner: Bound[Asyncio], kind: type) -> Callable[P, Coroutine[Any, Any, T]]: ...
    def __get__(self, owner: Bound[Any] | None, kind: type) -> Any:
        if owner is None:
            return self._declare

        def bound(*args: P.args, **options: P.kwargs) -> object:
            work = self._declare(owner, *args, **options)
            return owner._io.run(work if isinstance(work, Generator) else work.result(owner._io.endpoint))

        return like(self._declare, owner, bound)


class StreamCall(Generic[P, T]):
    def __init__(self, declare: Callable[Concatenate[Any, P], Feed[T]]) -> None:
        self._declare = declare

    @overload
    def __get__(self, owner: None, kind: type) -> Self: ...
    @overload
    def __get__(self, owner: Bound[Blocking], kind: type) -> Callable[P, Stream[T]]: ...
    @overload
    def __get__(self, owner: Bound[Asyncio], kind: type) -> Callable[P, AsyncStream[T]]: ...
    def __get__(self, owner: Bound[Any] | None, kind: type) -> Any:
        if owner is None:
            return self._declare

        def bound(*args: P.args, **options: P.kwargs) -> object:
            feed, io = self._declare(owner, *args, **options), owner._io
            return Stream(io, feed) if isinstance(io, Blocking) else AsyncStream(io, feed)

        return like(self._declare, owner, bound)
