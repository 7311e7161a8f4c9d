"""Declaring a function that may have to run on another node. `Site` calls it there, or here."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Generic, TypeVar, get_type_hints

from pydantic import PlainSerializer, PlainValidator, TypeAdapter

from camlinkd.errors import CamlinkError, error_of_code

C = TypeVar("C")
A = TypeVar("A")
R = TypeVar("R")

NOTHING_DONE = "Nothing was done."
"""How the error ends when a call has certainly not reached its node."""


@dataclass(eq=False)
class Rpc(Generic[C, A, R]):
    """A handler under the name that goes over the wire. It takes an object of the node that runs it, and one argument.

    Declaring one registers nothing: a node serves only those in the table that `app.cluster` gives it.
    """

    name: str
    handler: Callable[[C, A], Awaitable[R]]
    acts: bool
    """Whether it changes something, and so must never be run twice."""

    @cached_property
    def types(self) -> tuple[TypeAdapter[A], TypeAdapter[R]]:
        """How the argument and the result travel, which the handler's annotations say."""
        _, argument, result = get_type_hints(self.handler, include_extras=True).values()
        return TypeAdapter(argument), TypeAdapter(result)


def rpc(name: str, *, acts: bool = False) -> Callable[[Callable[[C, A], Awaitable[R]]], Rpc[C, A, R]]:
    return lambda handler: Rpc(name, handler, acts)


def error_fields(error: CamlinkError) -> dict[str, Any]:
    return {"code": error.code, "detail": error.detail, "extra": error.extra}


def error_from(fields: dict[str, Any]) -> CamlinkError:
    return error_of_code(fields["code"])(fields["detail"], **fields["extra"])


ErrorField = Annotated[CamlinkError, PlainValidator(error_from), PlainSerializer(error_fields)]
"""An error as a field of an RPC's result."""
