import asyncio

import pytest

from tests.support.rig import C, ok, problem, sim

pytestmark = pytest.mark.any_node

GAIN, EXPOSURE = 0x20407C, 0x20403C


@pytest.fixture
async def rig(start):
    return await start(cam=sim("BC160M", frames=False))


async def test_a_feature_tells_its_range_and_is_rounded_to_the_cameras_step(rig):
    gain = ok(await rig.http.put(f"{C}/features/Gain", json={"value": 6.04}))
    expected = {"value": 6.0, "type": "float", "unit": "dB", "min": 0, "max": 24, "step": 0.1, "access": "rw"}
    assert expected.items() <= gain.items()
    assert rig.simulator().peek(GAIN) == 60


async def test_a_change_answers_with_what_was_asked_and_what_moved(rig):
    values = (await rig.change(BinningHorizontal=2, Gain=0))["values"]
    assert values.keys() == {"BinningHorizontal", "Gain", "Width", "ResultingFrameRate"}
    assert values["Width"] == 720


async def test_ranges_choices_and_availability_follow_the_state(rig):
    await rig.change(DeviceTapGeometry="Geometry_1X3_1Y", BinningVertical=2, Width=640, OffsetX=100)
    features = await rig.features()
    assert features["PixelFormat"]["choices"] == ["Mono8"]
    assert (features["Width"]["max"], features["OffsetX"]["max"], features["Height"]["max"]) == (1340, 800, 540)
    assert not features["DecimationVertical"]["available"]
    assert "Binning" in features["DecimationVertical"]["reason"]


@pytest.mark.parametrize(
    ("body", "code", "advice"),
    [
        ('{"Gain": NaN}', "invalid_value", "0 to 24 dB"),
        ('{"Gain": -Infinity}', "invalid_value", "0 to 24 dB"),
        ('{"Gain": 1e999}', "invalid_value", "0 to 24 dB"),
        ('{"Gain": ' + "9" * 400 + "}", "invalid_value", "0 to 24 dB"),
        ('{"Gain": true}', "invalid_value", "0 to 24 dB"),
        ('{"Gain": "6"}', "invalid_value", "0 to 24 dB"),
        ('{"Gain": null}', "invalid_value", "0 to 24 dB"),
        ('{"BinningVertical": true}', "invalid_value", "1, 2, 4"),
        ('{"ReverseX": 1}', "invalid_value", "true or false"),
        ('{"PixelFormat": "\\ud800"}', "invalid_value", "Mono8, Mono10, Mono12"),
        ('{"Gain": 3, "Width": 642}', "invalid_value", "640 or 644"),
        ('{"OffsetX": 8}', "invalid_value", "while Width is 1440"),
        ('{"ExposureTime": 5}', "invalid_value", "ShortExposureMode"),
        ('{"Gain": 3, "ExposureTme": 100}', "unknown_feature", "Did you mean ExposureTime?"),
        ('{"gain": 3}', "unknown_feature", "Did you mean Gain?"),
        ('{"Gain": 3, "ResultingFrameRate": 1}', "read_only", "ResultingFrameRate"),
        ('{"OffsetX": 800, "Width": 800}', "conflicting_features", "1440"),
        ('{"DeviceTapGeometry": "Geometry_1X3_1Y", "PixelFormat": "Mono12"}', "conflicting_features", "Mono8"),
        ('{"Gain": 1, "Gain": 2}', "invalid_request", "twice"),
        ('{"Gain": 1,5}', "invalid_request", "decimal point"),
        ("[" * 100_000, "invalid_request", "nested"),
        ("[1]", "invalid_request", "dictionary"),
        ("", "invalid_request", "required"),
    ],
    ids=lambda value: value[:40],
)
async def test_bad_input_says_what_is_allowed_and_writes_nothing(rig, body, code, advice):
    assert advice in problem(await rig.http.patch(f"{C}/features", content=body), 422, code)
    assert not rig.simulator().writes


async def test_a_body_is_json_whatever_curl_or_powershell_call_it(rig):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert ok(await rig.http.put(f"{C}/features/Gain", content='{"value": 1}', headers=form))["value"] == 1
    assert ok(await rig.http.put(f"{C}/features/Gain", content='{"value": 2}'.encode("utf-16")))["value"] == 2


async def test_a_dry_run_tells_the_result_and_writes_nothing(rig):
    change = {"BinningVertical": 2, "Gain": 3.33}
    foreseen = ok(await rig.http.patch(f"{C}/features?dry_run=true", json=change))
    assert "dry_run" in problem(await rig.http.patch(f"{C}/features?dryrun=true", json=change), 422, "invalid_request")
    assert not rig.simulator().writes
    assert foreseen["values"] == (await rig.change(**change))["values"]


async def test_if_match_lets_only_one_of_two_writers_through(rig):
    headers = {"If-Match": (await rig.http.get(f"{C}/features")).headers["ETag"]}
    writes = (rig.http.patch(f"{C}/features", json={"Gain": gain}, headers=headers) for gain in (1, 2))
    won, lost = sorted(await asyncio.gather(*writes), key=lambda response: response.status_code)
    problem(lost, 412, "stale_revision")
    assert rig.simulator().peek(GAIN) == ok(won)["values"]["Gain"] * 10
    ok(await rig.http.patch(f"{C}/features", json={"Gain": 5}, headers={"If-Match": won.headers["ETag"]}))


async def test_an_etag_from_before_a_restart_does_not_match(rig):
    response = await rig.http.patch(f"{C}/features", json={"Gain": 5}, headers={"If-Match": '"0badc0de-1"'})
    problem(response, 412, "stale_revision")


async def test_a_value_that_only_seems_to_stand_is_written(rig):
    rig.simulator().poke(GAIN, 70)
    await rig.change(Gain=0)
    assert rig.simulator().peek(GAIN) == 0


async def test_fresh_reads_the_camera(rig):
    rig.simulator().poke(EXPOSURE, 37500)
    assert (await rig.values(fresh=True))["ExposureTime"] == 1000
    assert not rig.simulator().writes


async def test_the_timestamp_is_latched_when_it_is_read_by_name(rig):
    first, second = [ok(await rig.http.get(f"{C}/features/Timestamp"))["value"] for _ in range(2)]
    assert 0 < first < second
    assert (await rig.status())["revision"] == 1


async def test_an_unknown_csc_model_gets_the_common_core(start):
    rig = await start(cam=sim("CSCV90BC3"))
    assert (await rig.status())["generic"]
    writable = {name for name, feature in (await rig.features()).items() if feature["access"] == "rw"}
    assert writable == {"PixelFormat", "TriggerMode", "ExposureMode", "TriggerActivation"}
    assert (await rig.http.get(f"{C}/snapshot.png")).status_code == 200


async def test_a_choice_that_other_settings_rule_out_comes_with_its_reason(rig):
    assert (await rig.features())["TriggerSource"]["ruled_out"] == []
    await rig.change(TriggerMode="On", TriggerSource="CC1", ExposureMode="TriggerWidth")
    source = (await rig.features())["TriggerSource"]
    refusal = (await rig.http.patch(f"{C}/features", json={"TriggerSource": "Software"})).json()["detail"]
    assert "Software" not in source["choices"]
    assert source["ruled_out"] == [{"value": "Software", "reason": refusal}]
