import pytest

from camlinkd.cameras.registry import MODEL_NAMES
from tests.support.cases import extended_except
from tests.support.rig import C, ok, problem, sim

pytestmark = pytest.mark.any_node

SPARE = "/v1/cameras/spare"
UNUSUAL = {
    "BC": {
        "BinningVertical": 2,
        "Width": 320,
        "OffsetX": 40,
        "PixelFormat": "Mono12",
        "BlackLevel": -5,
        "TriggerMode": "On",
        "SequentialShutterEnable": True,
        "AcquisitionFrameRate": 7.5,
    },
    "CS": {
        "Height": 200,
        "OffsetY": 500,
        "TriggerMode": "On",
        "ExposureMode": "TriggerControlled",
        "ExposureTime": 777,
    },
    "FS": {
        "OutputMode": 26,
        "Width": 600,
        "OffsetX": 9,
        "PixelFormat": "Mono10",
        "ExposureTime": 50,
    },
}
TABLES = {
    "BC": {
        "lut": {"values": [n // 2 for n in range(4096)]},
        "defect-pixels": {"pixels": [[5, 6]]},
        "sequencer": {"sets": [4, 5]},
    },
    "CS": {},
    "FS": {"ffc/table": None},
}
FOREIGN = """# {05D8C294-F295-4dfb-9D01-096BD04049F4}
# GenApi persistence file (version 3.1.0)
# Device = Prüfkamera
GainSelector\tAll
Gain\t3.5
GainSelector\tTap1
Gain\t9
ExposureTimeAbs\t2500.0
TriggerSelector\tFrameStart
TriggerMode\tOn
TriggerSelector\tAcquisitionStart
TriggerMode\tOff
BlackLevelRaw\t64
ReverseX\t1
Gamma\t{GammaSelector=User}\t0,5
Width\t642
GevSCPSPacketSize\t1500
TestImageSelector\tOff
Height\t100
Height\t200
"""


async def everything(rig, camera, family):
    path = f"/v1/cameras/{camera}"
    tables = {name: await rig.done(await rig.http.get(f"{path}/{name}")) for name in TABLES[family]}
    return ok(await rig.http.get(f"{path}/settings"))["features"], tables


@pytest.mark.parametrize("model", extended_except(MODEL_NAMES, "BC040M", "CSCX30BC3", "FS-B2KU7CLU"))
async def test_backup_factory_reset_and_restore(start, model):
    family = model[:2]
    rig = await start(cam=sim(model, frames=family == "FS"))
    for name, table in TABLES[family].items():
        body = table or {"gain": {"7": 7777}, "offset": {"100": 1}}
        await rig.done(await rig.http.request("PUT" if table else "PATCH", f"{C}/{name}", json=body))
    await rig.change(**UNUSUAL[family])
    wanted = await everything(rig, "cam", family)
    made = await rig.done(await rig.http.post(f"{C}/backups"))
    await rig.done(await rig.http.post(f"{C}/user-sets/0/load?discard=true"))
    rig.simulator().power_cycle()
    await rig.http.get(f"{C}/features?fresh=true")
    await rig.reach("online")
    assert await everything(rig, "cam", family) != wanted
    await rig.done(await rig.http.post(f"{C}/restore?backup={made['backup']['id']}"))
    assert (await everything(rig, "cam", family), made["left_out"]) == (wanted, {})


async def test_a_backups_file_goes_to_a_new_camera_of_the_same_model_only(start):
    rig = await start(
        cam=sim("BC040M", frames=False), spare=sim("BC040M", frames=False), other=sim("BC160M", frames=False)
    )
    await rig.change(**UNUSUAL["BC"])
    await rig.done(await rig.http.put(f"{C}/lut", json=TABLES["BC"]["lut"]))
    number = (await rig.done(await rig.http.post(f"{C}/backups")))["backup"]["id"]
    file = (await rig.http.get(f"/v1/backups/{number}")).text
    assert "this camera is a BC160M" in problem(
        await rig.http.post("/v1/cameras/other/restore", content=file), 422, "invalid_request"
    )
    newer = file.replace('"format_version":1', '"format_version":2')
    assert "upgrade" in problem(await rig.http.post(f"{SPARE}/restore", content=newer), 422, "invalid_value")
    untouched = await everything(rig, "spare", "BC")
    await rig.adjust("spare", faults={"refuse_write": 6})
    problem(await rig.http.post(f"{SPARE}/restore", content=file), 502, "camera_refused")
    assert await everything(rig, "spare", "BC") == untouched
    await rig.done(await rig.http.post(f"{SPARE}/restore", content=file.encode("utf-16")))
    assert await everything(rig, "spare", "BC") == await everything(rig, "cam", "BC")
    ok(await rig.http.delete(f"/v1/backups/{number}"), 204)
    assert ok(await rig.http.get("/v1/backups?camera=cam"))["backups"] == []


async def test_a_line_scan_camera_is_restored_into_external_sync_without_pulses(start):
    rig = await start(cam=sim("FS-B2KU7CLU"), blind=sim("FS-B2KU7CLU", frames=False))
    assert "ffc" in (await rig.done(await rig.http.post("/v1/cameras/blind/backups")))["left_out"]
    (lacking,) = ok(await rig.http.get("/v1/backups"))["backups"]
    assert list(lacking["left_out"]) == ["ffc"]
    assert "no FFC table" in (await rig.done(await rig.http.post(f"{C}/restore?backup={lacking['id']}")))["warnings"][0]
    file = ok(
        await rig.http.get(f"/v1/backups/{(await rig.done(await rig.http.post(f'{C}/backups')))['backup']['id']}")
    )
    file["features"] |= {"TriggerMode": "On", "ExposureMode": "Timed", "ExposureTime": 3}
    file["tables"]["ffc"]["gain"][3] = 1
    assert (await rig.done(await rig.http.post(f"{C}/restore", json=file)))["verified"]
    assert ((await rig.status())["state"], rig.simulator().peek(0x20), rig.simulator().peek(0x81)) == (
        "waiting_for_sync",
        5,
        1,
    )


@pytest.mark.parametrize("kind", ["json", "pfs"])
@pytest.mark.parametrize("model", ["BC160M", "CSCX30BC3", "FS-B8KU7CLU"])
async def test_settings_restore_from_any_state_to_any_other(start, model, kind):
    rig = await start(cam=sim(model, frames=False))
    states = []
    for change in ({}, UNUSUAL[model[:2]]):
        await rig.change(**change)
        states.append(((await rig.http.get(f"{C}/settings?format={kind}")).content, await rig.values()))
    for file, values in states:
        assert ok(await rig.http.put(f"{C}/settings", content=file))["left_out"] == []
        assert await rig.values(fresh=True) == values


@pytest.mark.parametrize(
    ("encoding", "line_end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
async def test_another_vendors_pfs_file(start, encoding, line_end):
    rig = await start(cam=sim("BC040M", frames=False))
    file = FOREIGN.replace("\n", line_end).encode(encoding)
    assert "Line 7, Gain" in problem(await rig.http.put(f"{C}/settings", content=file), 422, "invalid_value")
    assert not rig.simulator().writes
    answer = ok(await rig.http.put(f"{C}/settings?format=pfs&partial=true", content=file))
    reasons = {each["line"]: each["reason"] for each in answer["left_out"]}
    expected = {7: "Tap1", 12: "AcquisitionStart", 13: "raw value", 16: "640 or 644", 17: "no such feature"}
    assert reasons.keys() == expected.keys()
    assert all(words in reasons[line] for line, words in expected.items())
    taken = {"Gain": 3.5, "ExposureTime": 2500, "TriggerMode": "On", "ReverseX": True, "Gamma": 0.5, "Height": 200}
    assert taken.items() <= (await rig.values()).items()


async def test_of_two_lines_that_conflict_the_later_is_left_out(start):
    rig = await start(cam=sim("BC040M", frames=False))
    file = "PixelFormat\tMono12\nDeviceTapGeometry\tGeometry_1X3_1Y\nGain\t1\n"
    answer = ok(await rig.http.put(f"{C}/settings?partial=true", content=file))
    assert ([each["line"] for each in answer["left_out"]], answer["values"]["Gain"]) == ([2], 1)


async def test_a_model_goes_in_any_letter_case_but_only_once(start):
    rig = await start(cam=sim("BC040M", frames=False))
    assert ok(await rig.http.put(f"{C}/settings", json={"model": "bc040m", "features": {"Gain": 2}}))["values"]["Gain"]
    twice = {"models": {"BC040M": {"Gain": 1}, "bc040m": {"Gamma": 0.5}}}
    assert "twice" in problem(await rig.http.put("/v1/profiles/day", json=twice), 422, "invalid_request")


async def test_numbers_in_quotes_are_understood_in_every_file(start):
    rig = await start(cam=sim("BC040M", frames=False))
    features, meant = {"Gain": "2,5", "Width": "320", "ReverseX": "true"}, {"Gain": 2.5, "Width": 320, "ReverseX": True}
    file = {"format_version": "1", "features": features}
    assert ok(await rig.http.put("/v1/profiles/day", json=file))["features"] == meant
    for method, route, body in [
        ("PUT", "settings", {"json": file}),
        ("PUT", "settings?partial=true", {"json": file}),
        ("PUT", "settings", {"content": "".join(f'{name}\xa0"{value}"\n' for name, value in features.items())}),
        ("POST", "restore", {"json": file | {"tables": {"sequencer": {"set": ["3"]}}}}),
    ]:
        await rig.change(Gain=0, Width=640, ReverseX=False)
        await rig.done(await rig.http.request(method, f"{C}/{route}", **body))
        assert meant.items() <= (await rig.values()).items()
    await rig.done(await rig.http.put(f"{C}/defect-pixels", json={"pixels": [["5", 6.0]]}))
    assert await rig.done(await rig.http.get(f"{C}/defect-pixels")) == {"pixels": [[5, 6]]}
    problem(await rig.http.put(f"{C}/defect-pixels", json={"pixels": [["1.000", 6]]}), 422, "invalid_value")
    unclear = await rig.http.put("/v1/profiles/day", json={"features": {"ExposureTime": "1,500"}})
    assert "thousands" in problem(unclear, 422, "invalid_value")
