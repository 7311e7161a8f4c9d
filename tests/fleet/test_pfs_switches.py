"""A .pfs file's switches, and the tables and values that they put to use."""

import pytest

from tests.support.rig import C, ok, problem, sim

pytestmark = pytest.mark.any_node

NEGATIVE = [4095 - value for value in range(4096)]
WITH_LUT = f"LUTSelector\tLuminance\nLUTEnable\t1\nLUTValueAll\t0x{''.join(f'{v:08x}' for v in NEGATIVE)}\n"
FIRST_ENTRY = 0x300000


async def load(rig, text, **query):
    return await rig.http.put(f"{C}/settings", content=text, params=query)


async def test_the_table_is_taken_with_its_switch(start):
    rig = await start(cam=sim("BC040M"))
    assert ok(await load(rig, WITH_LUT, dry_run=True))["tables"] == ["lut"]
    stale = await rig.http.put(f"{C}/settings", content=WITH_LUT, headers={"If-Match": '"999999"'})
    problem(stale, 412, "stale_revision")
    assert rig.simulator().peek(FIRST_ENTRY) == 0
    answer = ok(await load(rig, WITH_LUT + "TestPattern\tBlack\n"))
    assert (answer["tables"], answer["left_out"], answer["values"]["LUTEnable"]) == (["lut"], [], True)
    assert await rig.done(await rig.http.get(f"{C}/lut")) == {"values": NEGATIVE}
    await rig.change(TestPattern="Off")
    assert (await rig.picture()).mean() > 50


@pytest.mark.own_node
async def test_the_table_is_put_back_if_the_rest_fails(start, monkeypatch):
    rig = await start(cam=sim("BC040M", frames=False))
    lut = rig.service.fleet["cam"].require_backend().tables["lut"]
    write = lut.write

    async def then_refuse(rows, supervisor):
        monkeypatch.setattr(lut, "write", write)
        await write(rows, supervisor)
        assert not rig.simulator().peek(0x20603C), "The switch came before its table."
        await rig.adjust(faults={"refuse_write": 1})

    monkeypatch.setattr(lut, "write", then_refuse)
    problem(await load(rig, WITH_LUT), 502, "camera_refused")
    assert (rig.simulator().peek(FIRST_ENTRY), (await rig.values(fresh=True))["LUTEnable"]) == (0, False)


async def test_a_switch_is_left_out_with_what_it_switches_on(start):
    rig = await start(cam=sim("BC040M", frames=False))
    for switch, rest in [
        ("LUTEnable", "LUTValueAll\t0x" + "00000001" * 256),
        ("LUTEnable", "LUTIndex\t0\nLUTValue\t5\nLUTIndex\t1\nLUTValue\t6"),
        ("LUTEnable", WITH_LUT.replace("Luminance", "Red").replace("LUTEnable\t1\n", "")),
        ("DefectPixelCorrectionEnable", "DefectPixelCoordinateX\t5"),
        ("SequentialShutterEnable", "SequentialShutterEntry\t2\nTriggerMode\tOn"),
        ("AcquisitionFrameRateEnable", "AcquisitionFrameRateAbs\t90000"),
    ]:
        file = f"{switch}\t1\nGain\t2\n{rest}\n"
        assert f"Line 1, {switch}" in problem(await load(rig, file), 422, "invalid_value")
        answer = ok(await load(rig, file, partial=True))
        assert (len(answer["left_out"]), answer["left_out"][0]["name"], answer["tables"]) == (2, switch, [])
        assert {switch: False, "Gain": 2}.items() <= (await rig.values()).items()
    await rig.change(LUTEnable=True)
    assert ok(await load(rig, "LUTEnable\t0\nLUTValueAll\t0x00\n", partial=True))["values"] == {"LUTEnable": False}


async def test_a_value_whose_switch_is_off_does_not_take_effect(start):
    rig = await start(cam=sim("BC040M", frames=False))
    for file, name, before, after in [
        ("GammaEnable\t0\nGammaSelector\tUser\nGamma\t0.5", "Gamma", 0.8, 1),
        ("Gamma\t2.2\ngammaenabled\tFalse", "Gamma", 0.8, 1),
        ("GammaMode\tOff\nGamma\t0.5", "Gamma", 0.8, 1),
        ("GammaEnable\t0", "Gamma", 0.8, 1),
        ("GammaEnable\t1\nGamma\t0.5", "Gamma", 0.8, 0.5),
        ("BlackLevelEnabled\t0\nBlackLevel\t12.5", "BlackLevel", 25, 0),
        ("TriggerDelayEnabled\t0\nTriggerDelayAbs\t400", "TriggerDelay", 200, 0),
        ("BinningEnable\t0\nBinningVertical\t2", "BinningVertical", 1, 1),
        ("AcquisitionFrameRateEnabled\t0\nAcquisitionFrameRate\t5", "AcquisitionFrameRateEnable", True, False),
        ("LUTMode\tOff", "LUTEnable", True, False),
    ]:
        await rig.change(**{name: before})
        ok(await load(rig, file))
        assert (await rig.values())[name] == after, file
    answer = ok(await load(rig, "GammaEnable\tmaybe\nGamma\t0.7", partial=True))
    assert ([each["line"] for each in answer["left_out"]], answer["values"]) == ([1, 2], {})


async def test_a_line_rate_that_is_switched_off_is_passed_over(start):
    rig = await start(cam=sim("FS-B2KU7CLU", frames=False))
    answer = ok(await load(rig, "AcquisitionLineRateEnable\t0\nAcquisitionLineRateAbs\t5000\n"))
    assert ([each["line"] for each in answer["left_out"]], answer["values"]) == ([2], {})
