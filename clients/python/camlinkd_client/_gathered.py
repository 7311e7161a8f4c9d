"""A list that every node of a cluster adds to."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class Gathered(list[T]):
    """`unreachable` names the nodes whose part is missing."""

    def __init__(self, items: Iterable[T] = (), unreachable: Iterable[str] = ()) -> None:
        super().__init__(items)
        self.unreachable = list(unreachable)


def gathered(key: str, answer: Mapping[str, Any]) -> Gathered[Any]:
    return Gathered(answer[key], answer["unreachable"])
