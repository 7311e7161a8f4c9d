"""The emulated timer of Windows, on which the other tests and the benchmark rest."""

import json

SCRIPT = """
import asyncio, json, threading, time

def wait_ms(wait):
    began = time.perf_counter()
    for _ in range(11):
        wait(0.001)
    return (time.perf_counter() - began) * 100

def step_ms(clock):
    first = clock()
    while (later := clock()) == first:
        pass
    return (later - first) * 1000

loop = asyncio.new_event_loop()
waits = [threading.Event().wait, lambda seconds: loop.run_until_complete(asyncio.sleep(seconds))]
print(json.dumps([*map(wait_ms, waits), *map(step_ms, (time.time, time.monotonic))]))
"""


async def test_waits_and_clocks_go_by_the_tick(pc):
    assert min(json.loads(await pc.python("-c", SCRIPT))) > 14
