"""Many simulated cameras on sockets. Usage: python -m tests.bench.simulators COUNT MODEL...

It prints each one's model and link, as one line of JSON.
"""

import asyncio
import json
import sys

from camlinkd import simulator
from camlinkd.app import process


async def main(count, *models):
    chosen = [models[number % len(models)] for number in range(int(count))]
    served = [await simulator.serve_tcp(simulator.create_camera(model), "127.0.0.1", 0) for model in chosen]
    print(json.dumps([(model, each.link) for model, each in zip(chosen, served, strict=True)]), flush=True)
    await asyncio.Event().wait()


if __name__ == "__main__":
    process.run(main(*sys.argv[1:]))
