"""Events, with an account of what changed during a break."""

import json
import time
from typing import Any, NoReturn

from camlinkd_client._steps import Deliver, StreamSteps
from camlinkd_client._subscription import Subscription, reason_of
from camlinkd_client.answers import Event

Known = dict[str, dict[str, Any]]

_FOLLOWED = ("state", "revision", "drift")


def follow_events(subscription: Subscription) -> StreamSteps[NoReturn]:
    socket = yield from subscription.open()
    known: Known = {}
    broken_at: float | None = None
    while True:
        try:
            event: Event = json.loads((yield from socket.receive()).tobytes())
        except OSError as error:
            if broken_at is None:
                broken_at = time.monotonic()
                yield Deliver({"type": "disconnected", "reason": reason_of(error)})
            socket = yield from subscription.reopen(error)
            continue
        if event["type"] == "snapshot":
            before, known = known, {each["id"]: _followed(each) for each in event["cameras"]}
            if broken_at is not None:
                seconds, broken_at = round(time.monotonic() - broken_at, 3), None
                yield Deliver({"type": "reconnected", "seconds": seconds, "missed": _differences(before, known)})
        elif event["type"] in ("state", "features", "drift") and event["camera"] in known:
            known[event["camera"]] |= _followed({"drift": event["features"]} if event["type"] == "drift" else event)
        yield Deliver(event)


def _followed(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: sorted(fields[name]) if name == "drift" else fields[name] for name in _FOLLOWED if name in fields}


def _differences(before: Known, after: Known) -> Known:
    missed: Known = {}
    for camera in before | after:
        for name in _FOLLOWED:
            old, new = before.get(camera, {}).get(name), after.get(camera, {}).get(name)
            if old != new:
                missed.setdefault(camera, {})[name] = {"before": old, "after": new}
    return missed
