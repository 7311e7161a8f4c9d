"""Each written file's version. Where the header or the keys stand for it, a change here is a new format."""

from camlinkd.hmi.modbus.tags import tag_list
from tests.support.rig import C, ok, sim

AUDIT = '"id","time","who","address","via","camera","action","subject","old","new","outcome","detail"'


async def test_the_files_of_a_camera_and_a_fleet_are_version_1(start):
    rig = await start(cam=sim("BC040M", frames=False))
    headers = {
        f"{C}/lut": "index,value",
        f"{C}/defect-pixels": "x,y",
        f"{C}/sequencer": "index,set",
        f"{C}/user-data": "index,byte",
        "/v1/audit": f"\ufeff{AUDIT}",
    }
    for path, header in headers.items():
        assert (await rig.http.get(f"{path}?format=csv")).content.startswith(f"{header}\r\n".encode())
    assert "\n# camlinkd format 1: " in (await rig.http.get(f"{C}/settings?format=pfs")).text
    assert ok(await rig.http.get(f"{C}/settings"))["format_version"] == 1
    assert ok(await rig.http.put("/v1/profiles/day", json={}))["format_version"] == 1


async def test_the_flat_field_table_is_version_1(start):
    rig = await start(cam=sim("FS-B2KU7CLU"))
    assert (await rig.http.get(f"{C}/ffc/table?format=csv")).text.startswith("pixel,gain,offset\r\n")


def test_the_modbus_tag_list_is_version_1():
    assert tag_list({}, "high_first") == "tag,unit,table,address,reference,type,word_order,description\r\n"
