"""The process in which a command runs, on whichever system runs this test."""

import json
import subprocess
import sys

SCRIPT = """
import asyncio, gc, json, time
from camlinkd.app import process

async def main():
    async def stay_awake():
        while True:
            await asyncio.sleep(0)

    # A loop that is awake fires each timer as soon as its clock allows.
    busy, waits = asyncio.create_task(stay_awake()), []
    for _ in range(10):
        began = time.perf_counter()
        await asyncio.sleep(0.02)
        waits.append(time.perf_counter() - began)
    busy.cancel()
    return {"shortest": min(waits), "frozen": gc.get_freeze_count(), "threshold": gc.get_threshold()[0]}

print(json.dumps(process.run(main())))
"""


def test_no_timer_fires_early_and_the_collector_is_tuned():
    seen = json.loads(subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, check=True).stdout)
    assert seen["shortest"] > 0.017
    assert (seen["frozen"] > 1000, seen["threshold"]) == (True, 10_000)
