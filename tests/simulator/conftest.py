import time
from pathlib import Path

import numpy as np
import pytest

from camlinkd.simulator import SimGrabber, create_camera, open_pipe
from tests.simulator.talk import Client


@pytest.fixture
async def connect():
    clients = []

    async def connect(model, baud=None, *, wire_time=False, **options):
        client = Client(create_camera(model, wire_time=wire_time, **options))
        client.pipe = await open_pipe(client.camera, client)
        await client.set_baud(baud or (115_200 if model.startswith("FS") else 9600))
        clients.append(client)
        return client

    yield connect
    for client in clients:
        await client.pipe.close()


class Viewer:
    def __init__(self, camera, geometry, **options):
        self.geometry = geometry
        self.grabber = SimGrabber(options, Path(), camera)
        self.grabber.start(geometry)
        self.grab = self.grabber.grab

    def pixels(self, capture):
        return capture.data.view(np.uint8 if self.geometry.bits == 8 else "<u2").reshape(-1, self.geometry.width)

    def next(self):
        return self.pixels(self.grab(10))

    def fresh(self):
        asked = time.monotonic()
        while (capture := self.grab(10)).exposed_at < asked:
            pass
        return self.pixels(capture)


@pytest.fixture
def view():
    return Viewer
