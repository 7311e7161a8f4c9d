"""Firing cameras on several nodes together: all are made ready, and then one word goes to each node."""

import asyncio
import base64
import secrets
import time
from dataclasses import dataclass

from camlinkd.acquisition.triggers import FiredTrigger, Pulses
from camlinkd.cluster.membership.node_table import Node
from camlinkd.cluster.plant import Plant, outcome_of, question
from camlinkd.cluster.rpc.messages import Fault
from camlinkd.cluster.tasks import Tasks
from camlinkd.errors import CamlinkError
from camlinkd.fleet.selection import Selection
from camlinkd.fleet.trigger import Volley
from camlinkd.imaging.encode import ImageFormat


@dataclass
class Firing:
    fired_ns: int | None = None
    """By its node's clock. None if it was not fired, or not for certain."""
    image: str | None = None
    """In base64."""
    error: Fault | None = None


@dataclass
class _Arming:
    key: str
    leader: str
    cameras: list[str]
    pulses: Pulses
    alone: bool


async def fire_together(
    plant: Plant, selection: Selection, pulses: Pulses, image_format: ImageFormat | None
) -> dict[str, Firing]:
    chosen, by_node, failed = plant.select(selection)
    key, firings, reminders = secrets.token_hex(12), dict[str, Firing](), Tasks()

    async def arm(node: Node) -> None:
        arming = _Arming(key, plant.here.run, by_node[node], pulses, alone=by_node.keys() == {plant.here})
        if error := await outcome_of(plant.ask(node, _arm, arming)):
            failed.update(dict.fromkeys(by_node[node], error))
        else:
            reminders.start(keep_in_touch(node))

    async def keep_in_touch(node: Node) -> None:
        while True:
            await asyncio.sleep(1)
            await outcome_of(plant.ask(node, _keep, key))

    async def fire(node: Node) -> None:
        answer = await outcome_of(plant.ask(node, _fire, (key, image_format)))
        if isinstance(answer, CamlinkError):
            failed.update(dict.fromkeys(by_node[node], answer))
        else:
            firings.update(answer)

    try:
        await asyncio.gather(*map(arm, by_node))
        # This node's own cameras come last, as the word has furthest to go to the others.
        ready = sorted((node for node in by_node if by_node[node][0] not in failed), key=lambda n: n is plant.here)
        await asyncio.gather(*map(fire, ready))
    finally:
        await reminders.close()
        await plant.errands.abandon(key)
    return {camera: firings.get(camera) or Firing(error=failed[camera]) for camera in chosen}


@question("trigger.arm")
async def _arm(plant: Plant, arming: _Arming) -> None:
    is_remote = arming.leader != plant.here.run
    for camera in arming.cameras if is_remote else ():
        plant.directory.require_undisputed(camera)
    if arming.key not in plant.errands:
        volley = Volley(plant.fleet, [plant.fleet[camera] for camera in arming.cameras], arming.pulses)
        plant.errands.open(arming.key, volley, volley.call_off, watched=is_remote)
    # Across nodes nobody queues for long, since two leaders may each hold the node that the other waits for.
    await plant.errands.get(arming.key, Volley).ready(queue=arming.alone)


@question("trigger.keep")
async def _keep(plant: Plant, key: str) -> None:
    plant.errands.get(key, Volley)


@question("trigger.fire", acts=True)
async def _fire(plant: Plant, what: tuple[str, ImageFormat | None]) -> dict[str, Firing]:
    key, image_format = what
    volley = plant.errands.get(key, Volley)
    plant.errands.end(key)
    try:
        shots = await volley.fire()
    finally:
        await volley.call_off()
    epoch_ns = time.time_ns() - time.monotonic_ns()
    firings = await asyncio.gather(*(_firing(shot, epoch_ns, image_format) for shot in shots.values()))
    return dict(zip(shots, firings, strict=True))


async def _firing(shot: FiredTrigger | CamlinkError, epoch_ns: int, image_format: ImageFormat | None) -> Firing:
    if isinstance(shot, CamlinkError):
        return Firing(error=shot)
    firing = Firing(epoch_ns + round(shot.fired_at * 1e9))
    try:
        if image_format:
            firing.image = base64.b64encode(await (await shot.frame()).image(image_format)).decode()
    except CamlinkError as error:
        firing.error = error
    return firing
