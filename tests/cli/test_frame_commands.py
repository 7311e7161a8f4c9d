import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from camlinkd.cli import files
from camlinkd.cli.recording import Recording
from camlinkd.cli.stacks import NpyStack
from camlinkd.errors import ConfigError


def names():
    return sorted(path.name for path in Path().iterdir())


def account(name):
    return json.loads(Path(f"{name}.json").read_text(encoding="utf-8"))


def test_snap_keeps_an_existing_file_and_leaves_nothing_after_a_failure(camlinkd):
    Path("a.PNG").write_bytes(b"mine")
    assert "--force" in camlinkd("snap cam a.PNG", 2)
    camlinkd("snap slow a.PNG --force", 1)
    camlinkd("snap cam a.bmp", 2)
    camlinkd("snap cam absent/a.png", 2)
    assert (names(), Path("a.PNG").read_bytes()) == (["a.PNG"], b"mine")
    camlinkd("snap cam a.PNG --force --fresh")
    with Image.open("a.PNG") as image:
        assert image.size == (256, 256)


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(ConfigError, match="exists"), files.creating(tmp_path / "a", force=False):
        (tmp_path / "a").write_bytes(b"theirs")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"theirs"]


@pytest.mark.parametrize(("name", "load"), [("a.tiff", tifffile.imread), ("a.npy", np.load)])
def test_record(camlinkd, fleet, name, load):
    fleet["cam"].set(PixelFormat="Mono12", TestPattern="GreyHorizontalRamp")
    expected = fleet["cam"].snapshot(fresh=True).pixels
    assert camlinkd(f"record cam {name} --frames 12 --json")["lost"] == 0
    assert np.array_equal(load(name), [expected] * 12)
    told = account(name)
    assert (told["format_version"], told["count"], told["settings"]["PixelFormat"]) == (1, 12, "Mono12")
    assert set(np.diff([frame["seq"] for frame in told["frames"]])) == {1}
    if name == "a.tiff":
        with tifffile.TiffFile(name) as tiff:
            assert json.loads(tiff.pages[0].description)["settings"] == told["settings"]
            assert json.loads(tiff.pages[11].description) == told["frames"][11]


def test_record_for_a_time(camlinkd):
    camlinkd("record cam a.npy --seconds 500ms")
    times = [frame["timestamp_ns"] for frame in account("a.npy")["frames"]]
    assert times[-1] - times[0] < 5e8


def after_first_frame(monkeypatch, act):
    add = Recording.add

    def add_and_act(recording, frame):
        add(recording, frame)
        if recording.count == 1:
            act(frame)

    monkeypatch.setattr(Recording, "add", add_and_act)


def test_a_change_of_geometry_leaves_a_valid_file(camlinkd, fleet, monkeypatch):
    after_first_frame(monkeypatch, lambda _: fleet["cam"].set(Width=128))
    assert "changed" in camlinkd("record cam a.npy", 4)
    assert np.load("a.npy").shape == (account("a.npy")["count"], 256, 256)


def test_loss_is_counted(camlinkd, monkeypatch):
    add = Recording.add
    monkeypatch.setattr(Recording, "add", lambda self, frame: add(self, dataclasses.replace(frame, lost=2)))
    assert "6 lost" in camlinkd("record cam a.npy -n 3", 4)


def test_no_frames_leave_no_file(camlinkd, fleet):
    fleet["cam"].stop_acquisition()
    assert "No frame came" in camlinkd("record cam a.tiff -n 1 --timeout 0.1", 1)
    fleet["cam"].start_acquisition()
    assert names() == []


def test_a_partial_frame_is_padded(fleet, tmp_path):
    whole = fleet["cam"].snapshot(fresh=True)
    part = dataclasses.replace(whole, height=2, partial=True, data=whole.data[:512])
    with (tmp_path / "a.npy").open("wb") as file, (tmp_path / "a.npy.json").open("wb") as log:
        recording = Recording(NpyStack(file), log, {}, 256)
        recording.add(part)
        assert recording.fits(whole)
        recording.close("complete")
    assert np.array_equal(np.load(tmp_path / "a.npy")[0], np.pad(whole.pixels[:2], ((0, 254), (0, 0))))
    assert account(tmp_path / "a.npy")["frames"][0]["lines"] == 2


def test_trigger(camlinkd, fleet):
    assert "TriggerMode" in camlinkd("trigger cam", 1)
    camlinkd("set cam triggermode=on triggersource=software")
    camlinkd("trigger cam -o part-{camera}.npy")
    assert np.load("part-cam.npy").shape == (256, 256)
    sent = fleet["cam"].status()["triggers"]["sent"]
    for line in ("trigger cam -o part-cam.npy", "trigger --all -o one.png", "trigger"):
        camlinkd(line, 2)
    assert fleet["cam"].status()["triggers"]["sent"] == sent


def test_check_frames_tells_a_wrong_picture_by_its_exit_code(camlinkd, fleet):
    assert camlinkd("check-frames CAM").startswith("cam: The picture is correct.")
    fleet["cam"].change_simulator(faults={"stuck_bit": 2})
    try:
        assert "Bit 2 is stuck low" in camlinkd("check-frames cam", 4)
        assert camlinkd("check-frames cam --json", 4)["findings"][0]["kind"] == "stuck_bit"
    finally:
        fleet["cam"].change_simulator(faults={"stuck_bit": None})
    assert "no grabber" in camlinkd("check-frames slow", 1)
