import socket
from pathlib import Path

import pytest

from camlinkd.cli import output


def test_list_get_and_set(camlinkd):
    assert "FS-B2KU7CLU" in camlinkd("list")
    assert [camera["id"] for camera in camlinkd("list --json")["cameras"]] == ["cam", "slow", "web"]
    assert "3000 µs" in camlinkd("set CAM exposuretime=3ms GAIN=1,5dB testpattern=white reversex=off")
    assert camlinkd("get Cam exposureTIME --fresh") == "3000\n"
    assert "Would be" in camlinkd("set cam gain=9 --dry-run")
    assert camlinkd("get cam gain --json")["value"] == 1.5
    assert "0 to 24" in camlinkd("get cam --describe")


def test_stopping_and_lending_a_camera(camlinkd):
    assert camlinkd("acquisition cam stop --json")["stream"]["state"] == "stopped"
    assert camlinkd("acquisition cam start --json")["stream"]["state"] != "stopped"
    assert camlinkd("release cam --json")["state"] == "released"
    assert "Nothing was changed" in camlinkd("reclaim cam")


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("set cam gain=99", 1, "24"),
        ("get other", 1, "other"),
        ("set cam gain=2ms", 2, "dB"),
        ("set cam gian=2", 2, "Did you mean Gain"),
        ("set cam gain 2", 2, "should look like"),
        ("set cam gain=1 Gain=2", 2, "twice"),
        ("list --url ftp://127.0.0.1", 2, "should look like"),
        ("registers cam 0076", 2, "0x76"),
        ("table write cam lut absent.csv", 2, "Cannot read"),
        ("user-set erase cam 1", 2, "--yes"),
        ("ffc calibrate web", 2, "needs a terminal"),
    ],
)
def test_a_failure_is_one_line_and_an_exit_code(camlinkd, line, status, advice):
    (said,) = camlinkd(line, status).splitlines()
    assert advice in said


def test_no_service(camlinkd):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        line = f"list --url 127.0.0.1:{unheard.getsockname()[1]}"
        (said,) = camlinkd(line, 3).splitlines()
        assert said.startswith("camlinkd: No camlinkd answers at")
        assert camlinkd(f"{line} --json", 3)["error"]["code"] == "unreachable"


def test_a_cameras_text_is_never_obeyed(camlinkd, capsys):
    camlinkd("set cam 'DeviceUserID=[/red]:smile:'")
    assert "[/red]:smile:" in camlinkd("get cam")
    output.table(["Name"], [["\x1b[2J\x9b\u202e\nµ"]])
    output.line("\x1b]0;title\x07")
    assert capsys.readouterr().out == "Name\n\\x1b[2J\\x9b\\u202e\\nµ\n\\x1b]0;title\\x07\n"


def test_registers(camlinkd):
    assert "0x20407C" in camlinkd("registers cam")
    assert camlinkd("registers cam 0x20407C 0x14") == "0x20407C = 20 (0x14)\n"
    assert camlinkd("registers cam gain --json")["value"] == 20


def test_user_sets(camlinkd):
    camlinkd("user-set save cam 2")
    camlinkd("set cam gain=5")
    assert camlinkd("user-set load cam 2 --json")["values"]["Gain"] == 0
    assert "saved" in camlinkd("user-set list cam")
    camlinkd("user-set erase cam 2", typed="y\n")


def test_the_guided_calibration(camlinkd, fleet):
    # At this slow a line rate, the usual light saturates the white target.
    fleet["web"].change_simulator(light=0.01)
    assert "Saved to 3." in camlinkd("ffc calibrate web --bank 3", typed="\n\ny\n")
    assert not camlinkd("ffc status web --json")["unsaved"]
    assert "Cover it" in camlinkd("ffc dark web", 1)
    fleet["web"].edit_ffc(gain={1: 3000})
    assert "--discard" in camlinkd("ffc load web 3", 1)
    camlinkd("ffc load web 3 --discard")
    assert "may hold no calibration" in camlinkd("ffc load web 6")
    camlinkd("ffc save web")
    camlinkd("ffc clear web --yes")
    camlinkd("ffc calibrate web", 130, typed="")


@pytest.mark.parametrize("before", ["2/3", "3/3"])
def test_the_guide_stops_if_its_calibration_has_been_replaced(camlinkd, fleet, monkeypatch, before):
    asked = []

    def answer(question):
        assert question not in asked, "A step failed."
        asked.append(question)
        if question.startswith(before):
            fleet["web"].clear_ffc()
        return "y"

    monkeypatch.setattr("camlinkd.cli.ffc_commands.ask", answer)
    fleet["web"].change_simulator(light=0.01)
    fleet["web"].clear_ffc()
    assert "may have changed" in camlinkd("ffc calibrate web --bank 7", 1, typed="")
    assert fleet["web"].ffc_banks()[-1]["contents"] == "unknown"


@pytest.mark.parametrize("table", ["lut", "defect-pixels", "sequencer", "user-data", "ffc"])
def test_a_table_is_saved_as_the_service_would(camlinkd, fleet, table):
    camera = "web" if table == "ffc" else "cam"
    camlinkd(f"table read {camera} {table} table.csv")
    assert Path("table.csv").read_bytes() == fleet[camera].table_csv(table)


def test_a_table_is_written_from_a_spreadsheets_file(camlinkd, fleet):
    Path("pixels.csv").write_text("X;Y\n3;4\n", encoding="utf-16")
    assert "verified" in camlinkd("table write cam Defect-Pixels pixels.csv")
    assert fleet["cam"].read_table("defect-pixels") == {"pixels": [[3, 4]]}


def test_watch(camlinkd):
    assert [camera["id"] for camera in camlinkd("watch CAM -n 1 --json")["cameras"]] == ["cam"]
    assert "frames=" in camlinkd("watch cam --stats -n 2")
