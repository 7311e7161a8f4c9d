"""Prints the table of docs/performance.md. Usage: python -m tests.bench [MEASURE...]"""

import sys

from tests.bench import cluster, control, memory, streams, windows

MEASURES = [
    streams.throughput,
    streams.top_rates,
    streams.latency,
    streams.decoding,
    streams.shared_jpeg,
    memory.frame_memory,
    control.cached_reads,
    control.writes_beside_a_stream,
    control.wire_time,
    control.large_fleets,
    cluster.forwarded_reads,
    cluster.eight_nodes,
    cluster.hearing_news,
    windows.windows_exchanges,
    windows.windows_gentl_rate,
]

print("| measure | camlinkd | beside | target | met |\n| --- | --- | --- | --- | --- |")
for measure in MEASURES:
    if measure.__name__ in (sys.argv[1:] or [measure.__name__]):
        for row in measure():
            print(row, flush=True)
