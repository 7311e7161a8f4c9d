"""However a recording ends, what was written is kept, and what was not is counted."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from camlinkd.cli import files, stacks
from camlinkd.cli.recording import Recording
from camlinkd_client import Stream
from tests.client.background import wait_until
from tests.support.cases import extended_except
from tests.support.command import CAMLINKD, run

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="It uses POSIX signals and limits.")
each_format = pytest.mark.parametrize("name", ["a.tiff", "a.npy"])

FRAME_BYTES = 256 * 256


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def load(path):
    return np.load(path) if path.suffix == ".npy" else tifffile.imread(path).reshape(-1, 256, 256)


def account(path):
    """Checks that it agrees with its file."""
    told = json.loads(Path(f"{path}.json").read_bytes())
    assert (told["format_version"], len(told["frames"]), len(load(Path(path)))) == (1, told["count"], told["count"])
    return told


def newest(fleet):
    stream = fleet["cam"].status()["stream"]
    return stream["frames"] + stream["lost"]


def fall_behind(fleet, seq, frames=100):
    wait_until(lambda: newest(fleet) >= seq + frames)
    return newest(fleet)


def after_frame(monkeypatch, count, act):
    """Returns a list that gets the result of `act`."""
    add, results = Recording.add, []

    def add_and_act(recording, frame):
        add(recording, frame)
        if recording.count == count:
            results.append(act(frame))

    monkeypatch.setattr(Recording, "add", add_and_act)
    return results


def interrupt_behind(monkeypatch, fleet):
    def act(frame):
        seq = fall_behind(fleet, frame.seq)
        signal.raise_signal(signal.SIGINT)
        return seq

    return after_frame(monkeypatch, 1, act)


def status_for(told):
    """A crowded machine can make the simulated grabber miss a frame."""
    return 4 if told["lost"] else 0


@contextmanager
def recording(url, path, *launcher, **options):
    """Yields the process once it has written some frames."""
    with subprocess.Popen([*launcher, *CAMLINKD, "record", "cam", path, "--url", url], **options) as process:
        try:
            wait_until(lambda: written(path) > 4 * FRAME_BYTES)
            yield process
        finally:
            process.kill()


def written(path):
    partial = path.with_stem(f"{path.stem}.partial")
    return partial.stat().st_size if partial.exists() else 0


@pytest.mark.parametrize("name", extended_except(["SIGINT", "SIGTERM", "SIGHUP"], "SIGINT"))
def test_a_signal_saves_the_backlog(url, fleet, tmp_path, name):
    with recording(url, tmp_path / "a.npy") as process:
        process.send_signal(signal.SIGSTOP)
        seq = fall_behind(fleet, newest(fleet))
        process.send_signal(getattr(signal, name))
        process.send_signal(signal.SIGCONT)
        process.wait(60)
    told = account(tmp_path / "a.npy")
    assert told["frames"][-1]["seq"] >= seq
    assert (told["ended"], process.returncode) == ("interrupted", status_for(told))
    assert names(tmp_path) == ["a.npy", "a.npy.json"]


def test_a_second_ctrl_c_keeps_the_file_and_counts_the_backlog(camlinkd, fleet, monkeypatch):
    def press_again(_):
        time.sleep(0.35)  # Any sooner, and it would count as the first one, delivered twice.
        signal.raise_signal(signal.SIGINT)

    behind = interrupt_behind(monkeypatch, fleet)
    after_frame(monkeypatch, 3, press_again)
    said = camlinkd("record cam a.npy", 4)
    told = account("a.npy")
    assert (told["count"], told["ended"]) == (3, "interrupted")
    assert told["frames"][0]["seq"] + told["count"] + told["lost"] > behind[0]
    assert f"{told['lost']} lost" in said


def test_a_backlog_that_never_comes_is_counted(camlinkd, fleet, monkeypatch):
    def stalled(*_):
        raise TimeoutError

    interrupt_behind(monkeypatch, fleet)
    after_frame(monkeypatch, 2, lambda _: monkeypatch.setattr(Stream, "next", stalled))
    assert camlinkd("record cam a.npy --json", 4)["lost"] > 50


def test_a_pause_at_the_end_of_the_time_does_not_cut_the_backlog_off(camlinkd, fleet, monkeypatch):
    receive, pauses = Stream.next, []

    def pausing(stream, timeout):
        if pauses:
            raise pauses.pop()
        return receive(stream, timeout)

    monkeypatch.setattr(Stream, "next", pausing)
    after_frame(monkeypatch, 1, lambda frame: (fall_behind(fleet, frame.seq, 200), pauses.append(TimeoutError)))
    assert camlinkd("record cam a.npy --seconds 1.5 --json", (0, 4))["count"] > 10


def test_frames_that_were_lost_across_the_end_of_the_time_are_counted(camlinkd, monkeypatch):
    receive, first = Stream.next, []

    def dropping(stream, timeout):
        frame = receive(stream, timeout)
        if first:
            frame.lost, frame.timestamp_ns = 999, first[0].timestamp_ns + 10**11
        first.append(frame)
        return frame

    monkeypatch.setattr(Stream, "next", dropping)
    # Of 1000 frames in 100 s, those of the first 20 s, less the wait for the first.
    assert 150 < camlinkd("record cam a.npy --seconds 20 --json", 4)["lost"] <= 200


def test_a_terminal_that_closes_leaves_the_recording(url, fleet, tmp_path):
    ours, theirs = os.openpty()
    take_terminal = (
        "import fcntl, os, sys, termios; fcntl.ioctl(0, termios.TIOCSCTTY, 0); os.execv(sys.argv[1], sys.argv[1:])"
    )
    options = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "start_new_session": True}
    with recording(url, tmp_path / "a.tiff", sys.executable, "-c", take_terminal, **options) as process:
        os.close(theirs)
        os.close(ours)
        process.wait(60)
    told = account(tmp_path / "a.tiff")
    assert (told["ended"], process.returncode) == ("interrupted", status_for(told))


def test_under_nohup_it_goes_on(url, fleet, tmp_path):
    path = tmp_path / "a.npy"
    with recording(url, path, "nohup", stdout=subprocess.DEVNULL) as process:
        process.send_signal(signal.SIGHUP)
        size = written(path)
        wait_until(lambda: written(path) > size + 100 * FRAME_BYTES)


@each_format
def test_a_kill_leaves_files_in_view_that_open(camlinkd, url, tmp_path, name):
    with recording(url, tmp_path / name):
        pass
    partial = tmp_path / name.replace(".", ".partial.")
    assert names(tmp_path) == [partial.name, f"{partial.name}.json"]
    told, kept = json.loads(Path(f"{partial}.json").read_bytes()), partial.read_bytes()
    assert (told["ended"], len(told["frames"])) == ("unfinished", told["count"])
    assert len(load(partial)) - told["count"] in (0, 1)
    assert partial.name in camlinkd(f"record cam {name} -n 1 --force")
    assert (partial.read_bytes(), len(names(tmp_path))) == (kept, 4)


@pytest.mark.parametrize(("stack", "name"), [(stacks.TiffStack, "a.tiff"), (stacks.NpyStack, "a.npy")])
def test_a_file_is_valid_after_each_write(tmp_path, monkeypatch, stack, name):
    frames = np.random.default_rng(1).integers(0, 4096, (3, 256, 256), "<u2")
    path, counts = tmp_path / name, []

    def write_and_look(*arguments):
        end = files.write_at(*arguments)
        counts.append(len(held := load(path)))
        assert np.array_equal(held, frames[: len(held)])
        return end

    with path.open("wb", buffering=0) as file:
        growing = stack(file)
        growing.add(frames[0], {"seq": 1})
        monkeypatch.setattr(stacks, "write_at", write_and_look)
        for frame in frames[1:]:
            growing.add(frame, {"seq": 2})
    assert (counts[0], counts[-1]) == (1, 3)


def test_another_reader_takes_the_tiff(tmp_path):
    frames = np.random.default_rng(1).integers(0, 256, (2, 3, 5), "u1")
    with (tmp_path / "a.tiff").open("wb") as file:
        stack = stacks.TiffStack(file)
        for frame in frames:
            stack.add(frame, {"seq": 1})
    with Image.open(tmp_path / "a.tiff") as image:
        image.seek(1)
        assert (image.n_frames, np.array(image).tolist()) == (2, frames[1].tolist())


def record_within(size, url, path):
    """The system refuses a write beyond `size` as a full disk does: it takes a part, and fails the rest."""
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    return run("record", "cam", path, "--url", url, preexec_fn=limit, env=environment)


@each_format
@pytest.mark.extended
def test_a_full_disk_keeps_the_whole_frames(url, fleet, tmp_path, name):
    result = record_within(int(5.5 * FRAME_BYTES), url, tmp_path / name)
    told = account(tmp_path / name)
    assert (result.returncode, told["count"], told["ended"]) == (4, 5, "write_failed")
    assert "could not be written: File too large." in result.stderr
    assert names(tmp_path) == [name, f"{name}.json"]


def test_a_disk_with_no_room_for_a_frame_leaves_nothing(url, fleet, tmp_path):
    result = record_within(1000, url, tmp_path / "a.tiff")
    assert (result.returncode, names(tmp_path)) == (1, [])
    assert "File too large" in result.stderr


def test_a_disk_that_fills_at_the_account_keeps_both_files(camlinkd, monkeypatch):
    def within_12_kb(file, offset, data):
        files.write_at(file, offset, data[: max(12_000 - offset, 0)])
        if offset + len(data) > 12_000:
            raise OSError(28, "No space left on device")
        return offset + len(data)

    monkeypatch.setattr("camlinkd.cli.recording.write_at", within_12_kb)
    assert "No space left" in camlinkd("record cam a.npy", 4)
    assert account("a.npy")["ended"] == "write_failed"


def test_a_name_that_is_taken_meanwhile_loses_neither_file(camlinkd, monkeypatch):
    after_frame(monkeypatch, 1, lambda _: Path("a.npy").write_bytes(b"theirs"))
    assert "is in a.partial.npy and a.partial.npy.json" in camlinkd("record cam a.npy -n 2", 1)
    assert (Path("a.npy").read_bytes(), account("a.partial.npy")["count"]) == (b"theirs", 2)


def test_an_exposure_longer_than_the_silence_is_waited_for(camlinkd, fleet, monkeypatch):
    monkeypatch.setattr("camlinkd.cli.recorder._SILENCE_SECONDS", 0.2)
    after_frame(monkeypatch, 1, lambda _: fleet["cam"].set(ExposureTime=1e6))
    began = time.time_ns()
    assert camlinkd("record cam a.npy --seconds 3 --json", (0, 4))["ended"] == "complete"
    assert account("a.npy")["frames"][-1]["timestamp_ns"] > began + 1e9


@pytest.mark.extended
def test_a_camera_that_sends_nothing_is_not_waited_for(camlinkd, fleet, monkeypatch):
    after_frame(monkeypatch, 1, lambda _: fleet["cam"].change_simulator(video=False))
    try:
        assert camlinkd("record cam a.npy --json", 4)["ended"] == "no_frames"
    finally:
        fleet["cam"].change_simulator(video=True)


def test_other_files_are_not_on_the_disk_while_their_work_goes_on(tmp_path):
    with files.creating(tmp_path / "a.png", force=False) as target:
        target.write(b"picture")
        assert names(tmp_path) == []
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("a.png", b"picture")]
