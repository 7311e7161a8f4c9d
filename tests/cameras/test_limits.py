"""Every writable feature at its ends and beyond, through HTTP and a serial port, seen in the camera's registers."""

import sys

import pytest

from camlinkd.simulator import create_camera, serve_pty
from tests.cameras.manuals import EVERY_CAMERA, about, held, rows
from tests.support.cases import extended_except
from tests.support.rig import C, ok, problem, serve
from tests.support.virtual_time import adjust


async def check(rig, simulator, row):
    path = f"{C}/features/{row.name}"
    for value in row.cases:
        feature = ok(await rig.http.put(path, json={"value": value}))
        assert feature["value"] == about(value), row.name
        assert held(simulator, row.registers(value)) == row.registers(value), (row.name, value)
    if feature["choices"] is not None:
        assert set(feature["choices"]) == set(row.cases), row.name
    elif feature["type"] in ("integer", "float"):
        assert [feature["min"], feature["max"]] == pytest.approx(sorted(row.cases), rel=1e-9), row.name
    written = len(simulator.writes)
    for value in row.beyond:
        assert row.name in problem(await rig.http.put(path, json={"value": value}), 422, "invalid_value")
    assert len(simulator.writes) == written, row.name


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
@pytest.mark.parametrize(
    ("model", "protocol"),
    extended_except(EVERY_CAMERA, ("BC160M", "gencp"), ("CSCX30BC3", None), ("FS-B4KU7CLU", None)),
)
async def test_every_writable_feature(model, protocol, tmp_path):
    simulator = create_camera(model, wire_time=False)
    adjust(simulator, cc1_hz=1000.0)
    served = await serve_pty(simulator)
    entry = {"link": served.link, "model": model} | ({"protocol": protocol} if protocol else {})
    try:
        async with serve({"cam": entry}, tmp_path) as rig:
            factory = await rig.features()
            writable = {name for name, f in factory.items() if f["access"] == "rw" and f["value"] is not None}
            assert {row.name for row in rows(model, protocol)} == writable
            assert not simulator.writes
            for row in rows(model, protocol):
                if row.given:
                    await rig.change(**row.given)
                await check(rig, simulator, row)
                # In this order, as the first may be out of reach once the others are back.
                if row.name != "ExposureTime":
                    await rig.change(**{row.name: factory[row.name]["value"]})
                if row.given:
                    await rig.change(**{name: factory[name]["value"] for name in row.given})
    finally:
        await served.close()
    assert all(write.accepted for write in simulator.writes)
