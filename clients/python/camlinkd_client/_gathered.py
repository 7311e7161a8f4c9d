"""A list that every node of a cluster adds to."""

from collections.abc import Mapping
from typing import Any, TypeVar

T = TypeVar("T")


class Gathered(list[T]):
    """`unreachable` names the nodes whose part is missing."""

    def __init__(self, key: str, answer: Mapping[str, Any]) -> None:
        super().__init__(answer[key])
        self.unreachable: list[str] = answer["unreachable"]
