import json
import logging
from functools import partial

import pytest

from camlinkd.app import survey
from camlinkd.app.log import JsonLines, Repeats
from camlinkd.cameras.connector import Hints
from camlinkd.cameras.families.bc import timing
from camlinkd.simulator import MODELS, create_camera, open_pipe
from tests.support.command import run
from tests.support.virtual_time import in_virtual_time


async def differences(monkeypatch, camera, protocol=None):
    monkeypatch.setattr(survey, "link_parts", lambda _: (partial(open_pipe, camera), None))
    verdicts = [verdict async for verdict in survey.inspect_link("", Hints(protocol=protocol))]
    assert len(verdicts) > 15
    assert not camera.writes
    return [verdict.subject for verdict in verdicts if verdict.outcome == "differs"]


@pytest.mark.parametrize(("model", "protocol"), [*((model, None) for model in MODELS), ("BC160M", "legacy")])
@in_virtual_time
async def test_a_camera_that_follows_its_manual_agrees(monkeypatch, model, protocol):
    assert await differences(monkeypatch, create_camera(model), protocol) == []


@in_virtual_time
async def test_a_wrong_assumption_is_found(monkeypatch):
    monkeypatch.setattr(timing, "_LINE_BLANK_CLOCKS", 40)
    assert any(
        "limits for AcquisitionFrameRate" in each for each in await differences(monkeypatch, create_camera("BC040M"))
    )
    staged = create_camera("CSCX30BC3")
    staged.poke(0x90, 1)
    staged.poke(0xC8, 200)
    assert "The scan in effect is the one that is set" in await differences(monkeypatch, staged)


def test_the_command_prints_a_report():
    result = run("check", "sim://BC160M?wire_time=false")
    assert result.returncode == 0
    assert "agrees   0x20407C Gain: 0x0" in result.stdout
    assert ", 0 differ," in result.stdout


def test_a_fault_that_repeats_is_counted_and_not_logged_each_time():
    repeats, lines = Repeats(), []
    for second in range(61):
        record = logging.makeLogRecord({"msg": "camera offline", "camera": "a", "reason": "x\ny", "created": second})
        if repeats.filter(record):
            lines.append(JsonLines().format(record))
    assert [json.loads(line).get("left_out") for line in lines] == [None, None, 58]
    assert "\n" not in lines[0]
