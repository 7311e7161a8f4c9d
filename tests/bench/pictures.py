"""The frames that every contender carries, and the one way in which all receivers check and time them.

It needs only NumPy, since the peers' environment imports it too.
"""

import itertools
import json
import sys
import time

import numpy as np

COUNT = 8
WARM_UP_SECONDS = 0.7
_STRIDE = 4099


def pictures(shape=(1080, 1440), bits=8):
    """Noise, whose first pixel says which of them it is."""
    frames = np.random.default_rng(1).integers(0, 1 << bits, (COUNT, *shape), np.uint8 if bits == 8 else np.uint16)
    frames[:, 0, 0] = range(COUNT)
    return frames


def paced(rate):
    """Counts for ever, at this rate or, with none, as fast as it is asked. Each count comes with its due time.

    The `raw` grabber dates a frame in the same way, so every sender's latency includes its waking up.
    """
    began = time.time_ns()
    for number in itertools.count():
        due = began + int(number * 1e9 / rate) if rate else 0
        if rate:
            time.sleep(max(due - time.time_ns(), 0) / 1e9)
        yield number, due


def receive(arrivals, seconds, expected):
    """`arrivals` yields pixels, their timestamp and the frames lost before them. Prints the result as JSON."""
    samples = [frame.reshape(-1)[::_STRIDE].tobytes() for frame in expected]
    start, latencies, lost = None, [], 0
    for pixels, timestamp_ns, missing in arrivals:
        latency, now = time.time_ns() - timestamp_ns, time.monotonic()
        flat = pixels.reshape(-1)
        if flat.size != expected[0].size or flat[::_STRIDE].tobytes() != samples[flat[0]]:
            sys.exit("A frame arrived with the wrong content.")
        start = start or now + WARM_UP_SECONDS
        if now >= start + seconds:
            break
        if now >= start:
            latencies.append(latency / 1e6)
            lost += missing
    p50, p99 = np.percentile(latencies, [50, 99])
    rate = len(latencies) / seconds
    figures = {"fps": rate, "MB/s": rate * expected[0].nbytes / 1e6, "p50": p50, "p99": p99}
    print(json.dumps({**figures, "lost": lost, "seconds": seconds}))
