"""All three families under seeded random faults, with writers, commands and stream clients, checked against the
simulators' own state. Usage: python -m tests.soak [SECONDS [SEED]]"""

import asyncio
import ctypes
import gc
import itertools
import logging
import math
import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from camlinkd.app import process
from tests.support.clients import open_stalled_socket
from tests.support.rig import parse_frame, serve, sim, until
from tests.support.virtual_time import adjust

CAMERAS = {
    "gencp": sim("BC040M", wire_time=True),
    "legacy": sim("BC040M", wire_time=True, protocol="legacy"),
    "csc": sim("CSCX30BC3", wire_time=True),
    "fs": sim("FS-B2KU7CLU", wire_time=True),
}
# For each writer: a feature of its own, its register, the counts to choose from, and the manual's scale.
_BC = [("Gain", 0x20407C, range(100), lambda n: n / 10), ("Height", 0x2020A0, range(64, 541, 2), int)]
WRITERS = {
    "gencp": _BC,
    "legacy": _BC,
    "csc": [("Gain", 0x76, range(91), lambda n: n * 0.132), ("Height", 0x84, range(192, 769), int)],
    "fs": [
        ("Gain", 0x31, range(64), lambda n: 20 * math.log10(1 + n / 64)),
        ("ChatteringFilter", 0x96, range(256), int),
    ],
}
# Registers that nobody writes.
CONSTANT = {
    "gencp": [0x20409C, 0x202098, 0x20107C],
    "legacy": [0x20409C, 0x202098],
    "csc": [0x82, 0xA0],
    "fs": [0x88, 0x8A, 0],
}
FAULT_RATE = 0.01
# In a shorter run the early window falls in the warm-up, and one full queue of frames outweighs any leak.
SECONDS_TO_JUDGE_MEMORY = 120


class _MallocCounts(ctypes.Structure):
    """glibc's mallinfo2."""

    _fields_ = tuple(
        (name, ctypes.c_size_t)
        for name in "arena ordblks smblks hblks hblkhd usmblks fsmblks uordblks fordblks keepcost".split()  # noqa: SIM905
    )


def memory():
    """The allocator keeps pages that a burst of frames once needed, so only what is allocated tells of a leak."""
    levels = {"MB resident": int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6}
    if mallinfo := getattr(ctypes.CDLL(None), "mallinfo2", None):
        mallinfo.restype = _MallocCounts
        counts = mallinfo()
        levels["MB allocated"] = (counts.uordblks + counts.hblkhd) / 1e6
    return levels


class Soak:
    def __init__(self, rig, seconds, seed):
        self.rig, self.seed = rig, seed
        self.end = time.monotonic() + seconds
        self.counts, self.failures, self.samples = Counter(), [], []

    def going(self):
        """On a crowded machine, a short run goes on until it has seen something of each kind."""
        if time.monotonic() < self.end or not (self.counts["writes acknowledged"] and self.counts["frames received"]):
            return True
        return not any(camera.connector.trace.timeouts for camera in self.rig.service.fleet)

    def dice(self, *name):
        return random.Random(f"{self.seed} {name}")

    def check(self, holds, kind, *about):
        if not holds:
            self.counts[kind] += 1
            self.failures.append((kind, *about))

    async def call(self, method, camera, path, **options):
        response = await self.rig.http.request(method, f"/v1/cameras/{camera}/{path}", **options)
        self.check(response.status_code in (200, 202, 409, 502, 503, 504), "unexpected answers", path, response.text)
        if response.status_code >= 400:
            self.counts["calls that failed with an error"] += 1
            await asyncio.sleep(0.1)
        return response

    async def write(self, camera, feature, address, counts, scale):
        dice, simulator = self.dice(camera, feature), self.rig.simulator(camera)
        acknowledged = None
        while True:
            before, boots = simulator.peek(address), simulator.boots
            if acknowledged and acknowledged[1] == boots:
                self.check(before == acknowledged[0], "acknowledged writes lost", camera, feature, acknowledged, before)
            if not self.going():
                return
            count = dice.choice(counts)
            response = await self.call("PATCH", camera, "features", json={feature: scale(count)})
            held, acknowledged = simulator.peek(address), None
            if simulator.boots != boots:
                continue
            if response.status_code == 200:
                self.counts["writes acknowledged"] += 1
                reported = response.json()["values"][feature]
                self.check(
                    math.isclose(reported, scale(count), abs_tol=1e-6), "wrong values", camera, feature, reported
                )
                acknowledged = (count, boots)
            elif response.json().get("undone"):
                self.check(held == before, "wrong values", camera, feature, "said to be undone", before, held)
            await asyncio.sleep(dice.uniform(0, 0.5))

    async def read(self, camera):
        dice, simulator = self.dice(camera, "read"), self.rig.simulator(camera)
        while self.going():
            address = dice.choice(CONSTANT[camera])
            response = await self.call("GET", camera, f"registers/{address}")
            if response.status_code == 200:
                self.counts["reads answered"] += 1
                self.check(response.json()["value"] == simulator.peek(address), "wrong values", camera, response.text)
            await asyncio.sleep(dice.uniform(0, 0.2))

    async def save(self, camera):
        dice, acted = self.dice(camera, "save"), self.rig.simulator(camera).acted
        while self.going():
            before = acted["save"]
            response = await self.call("POST", camera, "user-sets/1/save")
            done = response.status_code == 200
            if response.status_code == 202:
                done = (await self.rig.job_end(response))["state"] == "succeeded"
            self.counts["commands acknowledged"] += done
            await asyncio.sleep(dice.uniform(0.5, 2))
            self.check(acted["save"] - before <= 1, "commands doubled", camera)
            self.check(acted["save"] - before >= done, "acknowledged writes lost", camera, "save")

    async def disturb(self, camera):
        dice, simulator = self.dice(camera, "disturb"), self.rig.simulator(camera)
        adjust(simulator, faults={"random_rate": FAULT_RATE, "power_up_noise": True})
        upsets = {
            "cables pulled": ({"cable": False}, {"cable": True}),
            "power cuts": ({"power": False}, {"power": True}),
            "babbles": ({"faults": {"babble": True}}, {"faults": {"babble": False}}),
        }
        while self.end - time.monotonic() > (calm := dice.uniform(4, 30)) + 5:
            await asyncio.sleep(calm)
            name = dice.choice(list(upsets))
            self.counts[name] += 1
            adjust(simulator, **upsets[name][0])
            await asyncio.sleep(dice.choice([0, 0.3, 2, 5]))
            adjust(simulator, **upsets[name][1])
        await until(lambda: not self.going(), None)
        adjust(simulator, faults={"random_rate": 0.0})

    async def watch(self, camera):
        dice = self.dice(camera, "watch")
        while self.going():
            query = dice.choice(["mode=all&max_width=128", "format=jpeg&max_fps=10", "max_fps=20"])
            path = f"/v1/cameras/{camera}/frames?{query}"
            self.counts["stream connections"] += 2
            with (
                await open_stalled_socket(self.rig.service.url, f"/v1/cameras/{camera}/frames"),
                suppress(TimeoutError),
            ):
                async with self.rig.socket(path) as socket, asyncio.timeout(dice.uniform(0.01, 4)):
                    last = -1
                    while True:
                        header, _ = parse_frame(await socket.recv())
                        self.check(header["seq"] > last, "frames out of order", camera)
                        last = header["seq"]
                        self.counts["frames received"] += 1

    async def sample(self):
        while self.going():
            gc.collect()
            descriptors = len(list(Path("/proc/self/fd").iterdir()))  # noqa: ASYNC240
            self.samples.append({**memory(), "tasks": len(asyncio.all_tasks()), "descriptors": descriptors})
            if len(self.samples) % 60 == 0:
                print({key: round(level) for key, level in self.samples[-1].items()}, flush=True)
            await asyncio.sleep(1)

    async def finish(self):
        async def all_online():
            return (await self.rig.http.get("/healthz")).json()["cameras"] == {"online": len(CAMERAS)}

        await until(all_online, 40)
        for camera, writers in WRITERS.items():
            values, simulator = await self.rig.values(camera, fresh=True), self.rig.simulator(camera)
            for feature, address, _, scale in writers:
                true = scale(simulator.peek(address))
                self.check(
                    math.isclose(values[feature], true, abs_tol=1e-6), "wrong values", camera, feature, "at the end"
                )
            self.check(values.get("AcquisitionActive", True), "cameras left stopped", camera)
            link = (await self.rig.status(camera))["link"]
            self.counts.update({f"link {name}": link[name] for name in ("exchanges", "timeouts", "garbled")})

    def levels(self):
        """The medians of the second fifth of the run and of the last: the first is spent warming up."""
        fifth = len(self.samples) // 5
        parts = self.samples[fifth : 2 * fifth], self.samples[-fifth:]
        return {key: [round(statistics.median(s[key] for s in part)) for part in parts] for key in self.samples[0]}

    async def run(self):
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self.sample())
            for camera, role in itertools.product(CAMERAS, (self.read, self.save, self.disturb, self.watch)):
                tasks.create_task(role(camera))
            for camera, writers in WRITERS.items():
                for writer in writers:
                    tasks.create_task(self.write(camera, *writer))
        await self.finish()
        allowances = {"tasks": 25, "descriptors": 15}
        if len(self.samples) >= SECONDS_TO_JUDGE_MEMORY:
            allowances |= {"MB resident": 60, "MB allocated": 15}
        for key, (early, late) in self.levels().items():
            self.check(late <= early + allowances.get(key, math.inf), "growth", key, early, late)


async def soak(folder, seconds, seed):
    async with serve(CAMERAS, folder) as rig:
        run = Soak(rig, seconds, seed)
        await run.run()
    return run


if __name__ == "__main__":
    logging.basicConfig(level=logging.ERROR)
    given_seconds, given_seed = map(int, [*sys.argv[1:], *["600", "1"][len(sys.argv) - 1 :]])
    with tempfile.TemporaryDirectory() as scratch:
        result = process.run(soak(Path(scratch), given_seconds, given_seed))
    for label in sorted({*result.counts, "wrong values", "acknowledged writes lost", "commands doubled"}):
        print(f"{result.counts[label]:>9}  {label}")
    for label, (first, second) in result.levels().items():
        print(f"{first:>4} {second:>4}  {label}, early and late")
    print(*result.failures[:20], sep="\n")
    sys.exit(bool(result.failures))
