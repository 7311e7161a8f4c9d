import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from camlinkd_client import Client

pytestmark = pytest.mark.extended


def test_the_demo_is_one_fleet_of_three_nodes_and_leaves_nothing_running():
    command = [sys.executable, Path(__file__).parents[2] / "deploy/nats/demo.py", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            with Client(demo.stdout.readline().split()[-1]) as fleet:
                assert len({camera["node"] for camera in fleet.cameras()}) == 3
                assert next(iter(fleet["label"].frames())).pixels.any()
            children = psutil.Process(demo.pid).children()
        finally:
            demo.terminate()
    assert (len(children), [child for child in children if child.is_running()]) == (4, [])
