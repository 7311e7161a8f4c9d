"""`assert_type` is checked by mypy, which reads the sample as a user's program."""

import subprocess
import sys
from pathlib import Path

SAMPLE = """
from typing import assert_type
from camlinkd_client import AsyncClient, AsyncJob, Client, Frame, Job, answers

def blocking(fleet: Client) -> None:
    camera = fleet["cam"]
    assert_type(camera.set(Gain=6), answers.Changed)
    assert_type(next(camera.frames(mode="all")), Frame)
    assert_type(camera.save_user_set(1), answers.Done)
    assert_type(camera.save_user_set.start(1), Job[answers.Done])
    assert_type(camera.save_user_set.start(1).wait(), answers.Done)
    assert_type(fleet.job("id").cancel(), answers.JobReport)
    camera.frames(mode="some")  # type: ignore[arg-type]

async def awaited(fleet: AsyncClient) -> None:
    camera = fleet["cam"]
    assert_type(await camera.set(Gain=6), answers.Changed)
    assert_type(await anext(camera.frames()), Frame)
    job = assert_type(await camera.save_user_set.start(1), AsyncJob[answers.Done])
    assert_type(await job.wait(), answers.Done)
    assert_type(await (await fleet.job("id")).cancel(), answers.JobReport)
"""


def test_each_client_has_its_own_types():
    command = [sys.executable, "-m", "mypy", "--strict", "-c", SAMPLE]
    checked = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
