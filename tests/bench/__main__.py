"""Prints the table of docs/performance.md. Usage: python -m tests.bench [MEASURE...]

Each measure is run RUNS times, 3 unless that is set, each time in new processes.
"""

import json
import os
import subprocess
import sys
from dataclasses import asdict

from tests.bench import cluster, control, memory, streams, windows
from tests.bench.harness import Row, summary

MEASURES = [
    streams.throughput,
    streams.shared_throughput,
    streams.latency,
    streams.four_readers,
    streams.top_rates,
    streams.three_at_once,
    streams.through_gentl,
    streams.decoding,
    streams.shared_jpeg,
    memory.frame_memory,
    control.cached_reads,
    control.wire_time,
    control.large_fleets,
    control.a_thousand_cameras,
    cluster.forwarded_reads,
    cluster.eight_nodes,
    cluster.hearing_news,
    windows.windows_exchanges,
    windows.windows_gentl_rate,
]


def one_run(name):
    command = [sys.executable, "-m", "tests.bench", "--once", name]
    return [Row(**row) for row in json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)]


by_name = {measure.__name__: measure for measure in MEASURES}
if sys.argv[1:2] == ["--once"]:
    print(json.dumps([asdict(row) for row in by_name[sys.argv[2]]()]))
elif unknown := set(sys.argv[1:]) - set(by_name):
    sys.exit(f"There is no measure {unknown.pop()}. There are {', '.join(by_name)}.")
else:
    print("| measure | camlinkd | beside | ratio or difference | target | met |\n|" + " --- |" * 6)
    for name in sys.argv[1:] or by_name:
        for rows in zip(*(one_run(name) for _ in range(int(os.environ.get("RUNS", "3")))), strict=True):
            print(summary(rows), flush=True)
