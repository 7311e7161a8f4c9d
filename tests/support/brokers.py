"""Real NATS servers on loopback."""

import random
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

NATS_SERVER = Path(sys.executable).with_name("nats-server")


def free_port():
    """Below the range that the system hands out, so that no connection takes it while its server is down."""
    while True:
        port = random.SystemRandom().randrange(10_000, 30_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class Broker:
    """It keeps its port and its data when it is started again."""

    def __init__(self, folder, more="", *, jetstream=True):
        self.folder, self.port, self.process = Path(folder), free_port(), None
        self.url = f"nats://127.0.0.1:{self.port}"
        self.folder.mkdir(parents=True, exist_ok=True)
        store = 'jetstream { store_dir: "store" }' * jetstream
        (self.folder / "nats.conf").write_text(f"listen: 127.0.0.1:{self.port}\n{store}\n{more}\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        command = [NATS_SERVER, "--config", "nats.conf", "--log", "nats.log"]
        self.process = subprocess.Popen(command, cwd=self.folder)
        while True:
            assert self.process.poll() is None, "The broker did not start."
            with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return
            time.sleep(0.01)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


def three_brokers(folder):
    """They are not started yet."""
    ports = [free_port() for _ in range(3)]
    routes = ", ".join(f"nats://127.0.0.1:{port}" for port in ports)
    return [
        Broker(
            folder / f"b{n}", f"server_name: b{n}\ncluster {{ name: c, listen: 127.0.0.1:{port}, routes: [{routes}] }}"
        )
        for n, port in enumerate(ports)
    ]
