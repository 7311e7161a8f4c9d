"""All nodes as one, and the questions that they can ask each other."""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar, cast, get_type_hints

from pydantic import TypeAdapter

from camlinkd.access.audit import SERVICE, Actor, acting_as, current_actor
from camlinkd.cluster.membership.node_table import Directory, Node, Roster
from camlinkd.cluster.rpc.client import Call
from camlinkd.cluster.rpc.leases import Errands
from camlinkd.cluster.rpc.messages import Parcel
from camlinkd.errors import CamlinkError, Unsupported
from camlinkd.fleet.fleet import Fleet
from camlinkd.fleet.selection import Selection
from camlinkd.runtime.status import CameraStatus

if TYPE_CHECKING:
    from camlinkd.cluster.membership.heartbeats import Presence
    from camlinkd.cluster.rpc.broker import Broker

A = TypeVar("A")
R = TypeVar("R")

_ROSTER_SECONDS = 1
_ACTOR = attrgetter("name", "role", "via", "address", "token")


class Question(Generic[A, R]):
    """A function that runs on whichever node is asked. Its annotations say how its values travel."""

    by_name: ClassVar[dict[str, "Question[Any, Any]"]] = {}

    def __init__(self, name: str, answer: Callable[["Plant", A], Awaitable[R]], *, acts: bool) -> None:
        self.name, self.answer, self.acts = name, answer, acts
        self.by_name[name] = self

    @cached_property
    def types(self) -> tuple[TypeAdapter[A], TypeAdapter[R]]:
        _, argument, result = get_type_hints(self.answer, include_extras=True).values()
        return TypeAdapter(argument), TypeAdapter(result)


def question(name: str, *, acts: bool = False) -> Callable[[Callable[["Plant", A], Awaitable[R]]], Question[A, R]]:
    """The name is what goes over the wire, so it must outlast the function's."""
    return lambda answer: Question(name, answer, acts=acts)


class Plant:
    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self.here = Node(fleet.services.jobs.run, Roster(fleet.node or ""))
        self.directory = Directory(fleet)
        self.errands = Errands()
        self.events = fleet.services.events
        """Of every node."""
        self.broker: Broker | None = None
        self.presence: Presence | None = None
        self.tickets: dict[str, tuple[str, float]] = {}
        """Those given out, each with its path and its last moment."""
        self.more_problems: list[Callable[[], str | None]] = []
        self.serve_request: Callable[[Parcel], Awaitable[Parcel]] | None = None
        """How the API answers a request that another node has forwarded."""

    @property
    def nodes(self) -> list[Node]:
        return [self.here, *self.directory.nodes.values()]

    def problems(self) -> list[str]:
        found = [problem for look in self.more_problems if (problem := look())]
        return list(dict.fromkeys(found)) + self.directory.problems()

    async def cameras(self) -> list[CameraStatus]:
        """A node that is slow to answer is shown as last heard."""

        async def refresh(node: Node) -> None:
            with suppress(CamlinkError, TimeoutError), acting_as(SERVICE):
                async with asyncio.timeout(_ROSTER_SECONDS):
                    fresh = await self.ask(node, roster, None)
                node.cameras |= {camera.id: camera for camera in fresh.cameras if camera.id in node.cameras}

        await asyncio.gather(*map(refresh, self.directory.present))
        return list(self.directory.statuses())

    def owner(self, camera: str) -> Node:
        if node := self.directory.owner(camera):
            return node
        self.fleet[camera]
        return self.here

    def select(self, selection: Selection) -> tuple[list[str], dict[Node, list[str]], dict[str, CamlinkError]]:
        """The cameras, the same by node, and those that have no certain node."""
        chosen, by_node, disputed = selection.of(self.directory.statuses(selection.ids)), dict[Node, list[str]](), {}
        for camera in chosen:
            try:
                by_node.setdefault(self.owner(camera), []).append(camera)
            except CamlinkError as error:
                disputed[camera] = error
        return chosen, by_node, disputed

    async def ask(self, node: Node, what: Question[A, R], argument: A, *, acts: bool = False) -> R:
        """As the present actor. An error that leaves it open whether the node has acted has `may_have_acted` set."""
        if node is self.here or self.broker is None:
            return await what.answer(self, argument)
        node.require()
        inner = _wrapped(what.types[0], argument)
        head = {"question": what.name, "actor": _ACTOR(current_actor()), "from": self.here.name, "with": inner.head}
        answer = await Call(self.broker, node, acts=acts or what.acts).make(Parcel(head, inner.body))
        return _unwrapped(what.types[1], Parcel(answer.head["with"], answer.body))

    async def ask_all(self, what: Question[A, R], argument: A) -> tuple[dict[Node, R], list[str]]:
        """The answers, and the names of the other nodes that gave none."""
        others = self.nodes[1:]
        mine, *theirs = await asyncio.gather(
            what.answer(self, argument), *(outcome_of(self.ask(node, what, argument)) for node in others)
        )
        outcomes = dict(zip(others, theirs, strict=True))
        answers = {node: each for node, each in outcomes.items() if not isinstance(each, CamlinkError)}
        return {self.here: cast(R, mine), **answers}, sorted(node.name for node in others if node not in answers)

    async def answer(self, request: Parcel, has_given_up: Callable[[], bool]) -> Parcel:
        if not (what := Question.by_name.get(request.head["question"])):
            raise Unsupported(f"Node {self.here.name} has an older camlinkd, which cannot do this. Upgrade it.")
        actor = await self._admitted(Actor(*request.head["actor"]), request.head["from"])
        with acting_as(replace(actor, has_given_up=has_given_up)):
            result = await what.answer(self, _unwrapped(what.types[0], Parcel(request.head["with"], request.body)))
        inner = _wrapped(what.types[1], result)
        return Parcel({"with": inner.head}, inner.body)

    async def _admitted(self, actor: Actor, node: str) -> Actor:
        """By this node's own tokens, since the asking node may not have heard of a revocation, or of any token."""
        if actor == SERVICE:
            return actor
        if not self.fleet.access.still_admits(actor):
            await self.fleet.access.look_again()
        return replace(self.fleet.access.confirmed(actor), via=f"{actor.via}@{node}")


@question("roster")
async def roster(plant: Plant, _: None) -> Roster:
    return replace(plant.here.roster, cameras=[plant.fleet.status(camera) for camera in plant.fleet])


async def outcome_of(work: Coroutine[Any, Any, R]) -> R | CamlinkError:
    try:
        return await work
    except CamlinkError as error:
        return error


def _wrapped(kind: TypeAdapter[A], value: A) -> Parcel:
    if isinstance(value, Parcel):
        return Parcel({"head": value.head}, value.body)
    return Parcel({"value": kind.dump_python(value, mode="json")})


def _unwrapped(kind: TypeAdapter[A], parcel: Parcel) -> A:
    if "head" in parcel.head:
        return cast(A, Parcel(parcel.head["head"], parcel.body))
    return kind.validate_python(parcel.head["value"])
