"""The Python end of client.cjs."""

import asyncio
import itertools
import json
from collections import defaultdict
from dataclasses import dataclass

from tests.support.rig import until

ENCRYPTED = "Basic256Sha256"
_TYPES = {bool: "Boolean", int: "Int32", float: "Double", str: "String"}


class Refused(Exception):
    pass


def variant(value):
    """A tuple names its own type, as in ("UInt16", 5)."""
    return value if isinstance(value, tuple) else (_TYPES[type(value)], value)


class Hmi:
    def __init__(self, process):
        self.notifications = defaultdict(list)
        self.lost = set()
        self._process = process
        self._ids = itertools.count()
        self._answers = {}

    async def listen(self):
        while line := await self._process.stdout.readline():
            message = json.loads(line)
            if "id" in message:
                self._answers.pop(message["id"]).set_result(message)
            elif "lost" in message:
                self.lost.add(message["link"])
            else:
                self.notifications[message["link"], message["name"]].append(message)

    async def order(self, *order):
        number = next(self._ids)
        self._answers[number] = coming = asyncio.Future()
        self._process.stdin.write(json.dumps([number, *order]).encode() + b"\n")
        answer = await asyncio.wait_for(asyncio.shield(coming), 40)
        if "error" in answer:
            raise Refused(answer["error"])
        return answer.get("result")

    async def connect(self, rig, policy="None", password=None):
        return Link(self, await self.order("connect", rig.service.addresses["opcua"], policy, password))


@dataclass
class Link:
    hmi: Hmi
    number: int

    async def order(self, order, *parameters):
        return await self.hmi.order(order, self.number, *parameters)

    async def read(self, name, attribute="Value"):
        return (await self.order("read", [name], attribute))[0]

    async def value(self, name, attribute="Value"):
        result = await self.read(name, attribute)
        assert result["status"] == "Good", result
        return result["value"]

    async def status(self, name):
        return (await self.read(name))["status"]

    async def write_all(self, values, attribute="Value"):
        return await self.order("write", {name: variant(value) for name, value in values.items()}, attribute)

    async def write(self, name, value, attribute="Value"):
        return (await self.write_all({name: value}, attribute))[0]

    async def call(self, name, *arguments):
        return await self.order("call", name, [variant(argument) for argument in arguments])

    async def browse(self, name="i=85"):
        return set(await self.order("browse", name))

    async def subscribe(self, *names, deadband=None):
        for name in names:
            await self.order("subscribe", name, deadband)
            await self.hears(name)

    def heard(self, name):
        return self.hmi.notifications[self.number, name]

    async def hears(self, name, **fields):
        """Wait until the latest notification has these fields."""
        await until(lambda: self.heard(name) and fields.items() <= self.heard(name)[-1].items())

    async def is_cut(self):
        await until(lambda: self.number in self.hmi.lost)
