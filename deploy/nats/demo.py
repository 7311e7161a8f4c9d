"""A broker and three nodes with simulated cameras, all on this machine. Usage: demo.py [FIRST_PORT]"""

import json
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from camlinkd_client import Client

STATIONS = {
    "filling-pc": {"inlet": "BC160M", "outlet": "BC040M"},
    "labelling-pc": {"label": "CSCX30BC3"},
    "winding-pc": {"web": "FS-B2KU7CLU"},
}
PATIENCE_SECONDS = 60


def configuration(node: str, port: int, broker_port: int) -> str:
    lines = [
        f'[server]\nport = {port}\ndata_dir = "{node}"',
        f'[cluster]\nnode = "{node}"\nnats = ["nats://127.0.0.1:{broker_port}"]\nsecret_file = "cluster.secret"',
        *(f'[cameras.{name}]\nlink = "sim://{model}"\nmodel = "{model}"' for name, model in STATIONS[node].items()),
    ]
    return "\n".join(lines)


def start(stack: ExitStack, folder: Path, name: str, *command: str | Path) -> subprocess.Popen[str]:
    log = stack.enter_context((folder / f"{name}.log").open("w"))
    process = stack.enter_context(subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=log, text=True))
    stack.callback(process.terminate)
    return process


def run(stack: ExitStack, first_port: int) -> None:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="camlinkd-cluster-")))
    (folder / "cluster.secret").write_text(secrets.token_urlsafe())
    with socket.create_server(("127.0.0.1", 0)) as probe:
        broker_port = probe.getsockname()[1]
    server = Path(sys.executable).with_name("nats-server")
    broker = start(stack, folder, "nats", server, "-js", "-sd", "nats", "-a", "127.0.0.1", "-p", str(broker_port))
    nodes, urls = {}, {}
    for number, node in enumerate(STATIONS):
        (folder / f"{node}.toml").write_text(configuration(node, first_port and first_port + number, broker_port))
        nodes[node] = start(stack, folder, node, sys.executable, "-m", "camlinkd", "serve", "--config", f"{node}.toml")
    for node, process in nodes.items():
        if not (line := process.stdout and process.stdout.readline()):
            sys.exit((folder / f"{node}.log").read_text().strip())
        urls[node] = line.split()[-1]
    url, deadline = urls["filling-pc"], time.monotonic() + PATIENCE_SECONDS
    with Client(url) as fleet:
        while sum(camera["state"] == "online" for camera in fleet.cameras()) < sum(map(len, STATIONS.values())):
            if time.monotonic() > deadline:
                sys.exit(f"The nodes did not find each other: {json.dumps(fleet.cluster())}")
            time.sleep(0.1)
    print(f"Three nodes are one fleet at {url}")
    for node, process in nodes.items():
        print(f"  {node:<14}{urls[node]:<24}process {process.pid:<8}{', '.join(STATIONS[node])}")
    print(f"Try:  curl {url}/v1/cameras/web/features/ExposureTime")
    print(f"Then kill a node, or the broker (process {broker.pid}), and watch the dashboard. Ctrl-C stops the demo.")
    sys.stdout.flush()
    while True:
        time.sleep(1)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with ExitStack() as everything, suppress(KeyboardInterrupt):
        run(everything, int(sys.argv[1]) if sys.argv[1:] else 8420)
