import pytest

from tests.support.rig import C, ok, problem, sim

pytestmark = pytest.mark.any_node


async def test_a_raw_write_refreshes_the_features(start):
    rig = await start(cam=sim("CSCX30BC3", frames=False))
    assert ok(await rig.http.put(f"{C}/registers/0x76", json={"value": 0x38}))["value"] == 0x38
    assert ok(await rig.http.get(f"{C}/registers/118"))["value"] == 0x38
    assert (await rig.values())["Gain"] == pytest.approx(0x38 * 0.132)


async def test_a_refusal_carries_the_cameras_reason(start):
    rig = await start(cam=sim("CSCX30BC3", frames=False), bc=sim("BC040M", frames=False))
    assert "out of range" in problem(
        await rig.http.put(f"{C}/registers/0x76", json={"value": 91}), 502, "camera_refused"
    )
    refused = await rig.http.get("/v1/cameras/bc/registers/0x700000")
    assert "no register at this address" in problem(refused, 502, "camera_refused")
    assert refused.json()["camera_code"] == 0x8003


@pytest.mark.parametrize("protocol", ["gencp", "legacy"])
async def test_the_legacy_map_of_a_bc_camera_is_reached_from_either_protocol(start, protocol):
    rig = await start(cam=sim("BC160M", frames=False, protocol=protocol))
    ok(await rig.http.put(f"{C}/registers/0x70?space=legacy", json={"value": 0xFFFF_FF00}))
    assert (await rig.values())["BlackLevel"] == -25
    assert ok(await rig.http.get(f"{C}/registers/0x82?space=legacy"))["value"] == 1440


async def test_a_raw_write_stops_the_output_where_the_manual_asks_for_it(start):
    rig = await start(cam=sim("BC160M", frames=False))
    ok(await rig.http.put(f"{C}/registers/0x2020FC", json={"value": 12}))
    assert [write[:2] for write in rig.simulator().writes] == [(0x20303C, 0), (0x2020FC, 12), (0x20303C, 8)]


async def test_the_eeprom_of_an_fs_camera_is_a_space_of_its_own(start):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    ok(await rig.http.put(f"{C}/registers/0x31?space=eeprom", json={"value": 9}))
    assert (rig.simulator().peek(0x31), rig.simulator().peek(0x31, "eeprom")) == (0, 9)


@pytest.mark.parametrize(
    ("path", "value", "status", "code"),
    [
        ("0x31", 256, 422, "invalid_value"),
        ("0x31", -1, 422, "invalid_value"),
        ("0x31", True, 422, "invalid_value"),
        ("0x100", 1, 422, "invalid_request"),
        ("A7", 1, 422, "invalid_request"),
        ("0x31?space=legacy", 1, 404, "unsupported"),
    ],
)
async def test_a_write_that_cannot_be_put_on_the_wire_is_refused(start, path, value, status, code):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    problem(await rig.http.put(f"{C}/registers/{path}", json={"value": value}), status, code)
    assert not rig.simulator().writes


@pytest.mark.parametrize("model", ["CSCX30BC3", "BC040M"])
async def test_a_raw_read_is_not_left_out_of_the_trace_with_the_routine_ones(start, model):
    rig = await start(cam=sim(model, frames=False))
    address = "0x20407C" if model == "BC040M" else "0x76"
    ok(await rig.http.get(f"{C}/registers/{address}"))
    await rig.features(fresh=True)
    exchanges = ok(await rig.http.get(f"{C}/trace?background=false"))["exchanges"]
    assert {each["words"] for each in exchanges if each["outcome"] == "ok"} == {f"read Gain ({address}): 0"}
