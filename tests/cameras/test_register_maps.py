"""Every register of every manual is in the documented map, with its access, and nothing else is."""

import pytest

from tests.cameras.manuals import FS, GENERIC
from tests.support.rig import C, ok, sim


def listed(rw="", ro="", wo=""):
    return {int(word, 16): access for access, words in (("rw", rw), ("ro", ro), ("wo", wo)) for word in words.split()}


# A text or a table is listed by its first address. 20205C is where sibling models have 20005C.
IIDC2 = listed(
    rw="""20105C 20107C 202094 202098 20209C 2020A0 20303C 2030A8 2030BC 2030C8 2030DC 204028 20403C 20405C 20407C
          20409C 20439C 20603C 300000 20703C 20705C 20707C 2070BC 20213C 20215C 20217C 20219C 2020FC 20807C 20809C
          21F2FC 209050 2021B0 2021D0 21F13C 21F29C 21F2BC 400000 21F31C 21F33C 500040""",
    ro="20005C 20205C 2020DC 209070",
    wo="2070DC",
)
HIGH_RATE = listed(rw="21F59C")
GENCP = listed(rw="184 10004", ro="0 4 44 84 C4 104 144 1F0 1F4 10000", wo="1F8")
BC_LEGACY = listed(
    rw="6C 70 76 87 88 89 8A 8B 90 91 92 93 A0 A4 C4 C8 CC D0 D8 DA DC F0 F1 F3",
    ro="00 10 20 30 48 60 80 82 84",
    wo="6D 6E C0 DB F7 F8",
)
CSC = listed(rw="87 91 92 93", ro="00 10 30 69 6A 80 82 84")
CSCX = CSC | listed(rw="6E 70 76 90 A0 A4 C4 C8", ro="40 48 50 60 6C", wo="6D 6F C0")
FS_SETTINGS = listed(rw="10 11 12 20 21 31 34 78 81 82 83 84 85 86 87 88 8A 8C 8D 96 A7 B0 B1 C0 C1 CB EE")
MAPS = {
    ("BC040M", "gencp"): {"": IIDC2 | HIGH_RATE | GENCP, "legacy": BC_LEGACY},
    ("BC160M", "gencp"): {"": IIDC2 | GENCP, "legacy": BC_LEGACY},
    ("BC160M", "legacy"): {"": IIDC2, "legacy": BC_LEGACY},
    ("CSCX30BC3", None): {"": CSCX},
    (GENERIC, None): {"": CSC},
} | {(name, None): {"": FS_SETTINGS | listed(ro="00 AC B7", wo="E0 E1 E2"), "eeprom": FS_SETTINGS} for name in FS}
TABLES = {0x30_0000: 4096, 0x40_0000: 512, 0x50_0040: 16, 0xF3: 4}


@pytest.mark.parametrize(("model", "protocol"), MAPS)
async def test_the_documented_map(start, model, protocol):
    rig = await start(cam=sim(model, frames=False, protocol=protocol))
    spaces = MAPS[model, protocol]
    for space, expected in spaces.items():
        answer = ok(await rig.http.get(f"{C}/registers", params={"space": space}))
        entries = {int(entry["address"], 16): entry for entry in answer["registers"]}
        assert ["", *answer["spaces"]] == list(spaces)
        assert {address: entry["access"] for address, entry in entries.items()} == expected
        assert all(entries[address]["count"] == TABLES[address] for address in TABLES.keys() & entries.keys())
        # At first 0xDA is 16 bytes long, which is more than a reply can carry.
        for address in (address for address, access in expected.items() if access != "wo" and address != 0xDA):
            read = ok(await rig.http.get(f"{C}/registers/{address}", params={"space": space}))["value"]
            assert read == rig.simulator().peek(address, space or None), (space, address)
