"""Our client, as a process of its own. Usage: python -m tests.bench.receiver URL MODE SECONDS HEIGHT WIDTH BITS"""

import sys

from camlinkd_client import Client
from tests.bench.pictures import pictures, receive

if __name__ == "__main__":
    url, mode, seconds, height, width, bits = sys.argv[1:]
    expected = pictures((int(height), int(width)), int(bits))
    with Client(url) as fleet:
        frames = fleet["cam"].frames(mode=mode)
        receive(((frame.pixels, frame.timestamp_ns, frame.lost) for frame in frames), float(seconds), expected)
