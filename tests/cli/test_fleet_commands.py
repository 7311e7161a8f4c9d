import json
from pathlib import Path

import pytest


def test_apply_shows_asks_and_then_writes(camlinkd, fleet):
    camlinkd("profile set Day gain=6dB")
    assert "--all" in camlinkd("apply day", 2)
    assert "No camera was checked" in camlinkd("drift")
    assert "at version 1" in camlinkd("apply day --all --version 2 --yes", 1)
    assert "would_change" in camlinkd("apply day -l line=1 --dry-run")
    assert "--yes" in camlinkd("apply day -l line=1", 2)
    camlinkd("apply day -l line=1", 1, typed="\n")
    assert fleet["cam"].get("Gain") == 0
    said = camlinkd("apply day -l line=1", typed="y\n")
    assert said.index("would_change") < said.index("[y/N]") < said.index("2 changed")
    assert "No drift" in camlinkd("drift")
    assert "Nothing was written" in camlinkd("apply day")
    camlinkd("set cam gain=1")
    assert camlinkd("drift --json", 4)["cameras"] == {"cam": {"Gain": {"expected": 6, "actual": 1}}}
    assert "(drifted)" in camlinkd("list")
    assert camlinkd("apply day --yes --json")["cameras"]["cam"]["outcome"] == "changed"
    camlinkd("profile unassign cam")
    assert "slow" in camlinkd("profile delete day --yes")


def test_apply_with_a_camera_that_cannot(camlinkd, fleet):
    line = "apply gain=2 gamma=1 -c CAM -c web --yes"
    assert "--partial" in camlinkd(f"{line} --atomic", 1)
    assert fleet["cam"].get("Gain") == 0
    assert "1 changed, 1 failed" in camlinkd(line, 1)
    assert "leaves out: Gamma" in camlinkd(f"{line} --partial")


def test_profiles_go_to_files_and_back(camlinkd):
    camlinkd("profile capture night cam gain exposuretime")
    camlinkd("profile set night pixelformat=mono10")
    camlinkd("profile export night night.json")
    Path("wide.json").write_text(Path("night.json").read_text(encoding="utf-8"), encoding="utf-16")
    copy = camlinkd("profile import copy wide.json --json")
    assert copy["features"] == {"Gain": 0, "ExposureTime": 2000, "PixelFormat": "Mono10"}
    assert "Mono10" not in camlinkd("profile show night --version 1")
    assert len(camlinkd("profile versions night --json")["profiles"]) == 2
    assert "version 3" in camlinkd("profile revert night 1")
    assert "Mono10" not in camlinkd("profile show night")
    assert "copy" in camlinkd("profile list")
    Path("old.json").write_text('{"description": "Größe"}', encoding="cp1252")
    assert camlinkd("profile import old old.json --json")["description"] == "Größe"
    assert "DeviceUserID was left out" in camlinkd("profile set old deviceuserid=inlet")


def test_a_partial_restore_says_what_it_took_and_which_lines_it_left(camlinkd):
    Path("some.pfs").write_text("Gain\t2.5\nGevSCPD\t0\nWidth\t642\n")
    Path("some.json").write_text('{"features": {"Gain": 2.5,\n"GevSCPD": 0,\n"Width": 642}}')
    for file in ("some.pfs", "some.json"):
        said = camlinkd(f"restore cam {file} --partial")
        assert ["Gain", "2.5"] in [line.split() for line in said.splitlines()]
        assert all(words in said for words in ("Line 2: GevSCPD", "Line 3: Width", "took 1 setting, and left out 2"))


@pytest.mark.parametrize("what", ["cam.json", "cam.json --settings", "cam.pfs"])
def test_backup_and_restore(camlinkd, fleet, what):
    camlinkd(f"backup cam {what}")
    file = Path(what.split()[0])
    if file.suffix == ".json":
        assert ("tables" in json.loads(file.read_bytes())) == ("--settings" not in what)
    file.write_text(file.read_text(encoding="utf-8"), encoding="utf-16")
    fleet["cam"].set(Gain=7)
    camlinkd(f"restore cam {file} --dry-run", 2 if what == "cam.json" else 0)
    assert fleet["cam"].get("Gain") == 7
    camlinkd(f"restore cam {file}")
    assert fleet["cam"].get("Gain") == 0


def test_a_restore_takes_the_table_of_a_pfs_file(camlinkd, fleet):
    Path("lut.pfs").write_text("LUTEnable\t0\nLUTValueAll\t0x" + "".join(f"{value:08x}" for value in range(4096)))
    assert "lut (table)" in camlinkd("restore cam lut.pfs --dry-run")
    assert "took 1 setting and the lut table" in camlinkd("restore cam lut.pfs")
    assert fleet["cam"].read_table("lut") == {"values": list(range(4096))}


def test_a_backup_that_the_service_keeps(camlinkd):
    number = camlinkd("backup cam --json")["backup"]["id"]
    assert "BC040M" in camlinkd("backup --list")
    camlinkd(f"restore cam --backup {number}")
    camlinkd("restore cam", 2)


def test_audit(camlinkd, monkeypatch):
    monkeypatch.setattr("camlinkd.cli.audit_commands._PAGE", 2)
    for gain in (1, 2, 3, 4):
        camlinkd(f"set cam gain={gain}")
    assert [each["new"] for each in camlinkd("audit CAM --subject gain --since 1h -n 3 --json")["entries"]] == [4, 3, 2]
    assert "No entry" in camlinkd("audit --until 2001-01-01")
    assert "Gain" in camlinkd("audit")
    assert "Gain" in camlinkd("audit --search GAI")
    assert "No entry" in camlinkd("audit --search gamma")
    camlinkd("audit --csv all.csv")
    assert b"Gain" in Path("all.csv").read_bytes()
    camlinkd("audit --since 01/02/2024", 2)
