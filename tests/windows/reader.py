"""A user's program, which runs on Windows and reads frames with the Python client. It prints its findings as JSON.

Usage: reader.py follow CAMERA...    two exposures on each camera, and the first frame of each
       reader.py stamps CAMERA       the timestamps of 300 frames, read with the asynchronous client
"""

import asyncio
import json
import sys

from camlinkd_client import AsyncClient, Client


def follow(camera):
    seen, first = [], camera.feature("ExposureTime")["value"]
    for exposure in (first, first / 2):
        change = camera.set(ExposureTime=exposure)
        with camera.frames() as frames:
            frame = next(each for each in frames if each.revision >= change["revision"] and each.settled)
        seen.append({"shape": frame.pixels.shape, "mean": frame.pixels.mean(), "dark": int((frame.pixels < 255).sum())})
    return seen


async def stamps(name):
    seen = []
    async with AsyncClient() as fleet, fleet[name].frames(mode="all") as frames:
        async for frame in frames:
            seen.append((frame.seq, frame.timestamp_ns))
            if len(seen) == 300:
                break
    return seen


action, *names = sys.argv[1:]
if action == "stamps":
    print(json.dumps(asyncio.run(stamps(*names))))
else:
    with Client() as fleet:
        print(json.dumps({name: follow(fleet[name]) for name in names}))
