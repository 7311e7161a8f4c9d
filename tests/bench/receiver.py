"""Our client, as a process of its own.

Usage: python -m tests.bench.receiver URL CAMERA TRANSPORT MODE SECONDS HEIGHT WIDTH BITS
"""

import sys

from camlinkd_client import Client
from tests.bench.pictures import pictures, receive

if __name__ == "__main__":
    url, camera, transport, mode, seconds, height, width, bits = sys.argv[1:]
    expected = pictures((int(height), int(width)), int(bits))
    with Client(url) as fleet:
        frames = fleet[camera].frames(mode=mode, transport=transport, copy=transport == "socket")
        receive(((frame.pixels, frame.timestamp_ns, frame.lost) for frame in frames), float(seconds), expected)
