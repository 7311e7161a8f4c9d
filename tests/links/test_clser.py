import pytest
import serial

from camlinkd.errors import CameraOffline, ConfigError
from camlinkd.links.address import opener_for
from camlinkd.links.link import Link
from camlinkd.links.trace import Trace
from camlinkd.links.transports import clser
from tests.links.adapters import BC, CSC, FS, Library, camera_on_pty, is_at, prove_control
from tests.support.command import started
from tests.support.rig import sim, until


@pytest.fixture
async def bc():
    async with camera_on_pty(BC) as served:
        yield served


async def refusal(link, folder=None):
    with pytest.raises(CameraOffline) as caught:
        await Link.open(opener_for(link, folder), Trace())
    return caught.value.detail


@pytest.mark.parametrize("defines", [[], ["SHORT_READS"]], ids=["whole reads", "short reads"])
@pytest.mark.extended
async def test_each_family_is_found_and_driven(bc, start, tmp_path, defines):
    library = Library(tmp_path, *defines)
    async with camera_on_pty(CSC) as csc, camera_on_pty(FS) as fs:
        rig = await start(
            bc={"link": library.link(0, bc)},
            csc={"link": library.link(1, csc), "model": CSC},
            fs={"link": library.link(2, fs), "model": FS},
        )
        for name, served, baud in [("bc", bc, 921600), ("csc", csc, 9600), ("fs", fs, 115200)]:
            assert not served.camera.writes
            await prove_control(rig, served, name)
            assert is_at(served, baud)
    assert library["calls_on_main_thread"] == 0


@pytest.mark.parametrize("defines", [[], ["SHORT_READS"]], ids=["whole reads", "short reads"])
@pytest.mark.extended
async def test_a_version_1_0_library_works_at_9600_baud(bc, start, tmp_path, defines):
    rig = await start(cam={"link": Library(tmp_path, "VERSION_1_0", *defines).link(0, bc)})
    await prove_control(rig, bc)
    assert is_at(bc, 9600)


@pytest.mark.extended
async def test_the_fastest_rate_that_the_port_offers_is_used(bc, start, tmp_path):
    library = Library(tmp_path)
    library["offered_bauds"] = 0x1F
    await prove_control(await start(cam={"link": library.link(0, bc)}), bc)
    assert is_at(bc, 115200)


@pytest.mark.extended
async def test_what_cannot_be_opened_is_offline_with_its_cure(bc, start, tmp_path):
    library = Library(tmp_path)
    (tmp_path / "text.so").write_text("no library")
    cures = {
        "busy": (library.link(0, bc), "Close the other program"),
        "index": (library.link(7), "no port with this index"),
        "missing": (f"clser://0?library={tmp_path}/none.so", "cannot be loaded"),
        "text": (f"clser://0?library={tmp_path}/text.so", "cannot be loaded"),
        "other": ("clser://0?library=libm.so.6", "not a Camera Link serial library"),
    }
    with serial.Serial(bc.link, exclusive=True):
        rig = await start(**{name: {"link": link} for name, (link, _) in cures.items()})
        for name, (_, cure) in cures.items():
            assert cure in (await rig.reach("offline", name))["reason"]
    await prove_control(rig, bc, "busy")


@pytest.mark.extended
async def test_each_error_code_has_its_own_words(tmp_path):
    library, words = Library(tmp_path), set()
    codes = [*range(-10011, -10000), -10098, -10099, -12301, -42]
    for code in codes:
        library["init_error"] = code
        words.add((await refusal(library.link(0))).split(f"(error {code}): ")[1])
    assert len(words) == len(codes)


@pytest.mark.extended
async def test_a_relative_path_starts_at_the_folder_and_a_bare_name_does_not(tmp_path):
    Library(tmp_path).path.rename(tmp_path / "a+b c.so")
    assert "no port with this index" in await refusal("clser://0?library=./a+b%20c.so", tmp_path)
    assert "cannot be loaded" in await refusal("clser://0?library=a+b%20c.so", tmp_path)


@pytest.mark.parametrize(
    "rest", ["0", "?library=a", "-1?library=a", "4294967296?library=a", "0?library=", "0?library=a&b", "0?library=%00"]
)
def test_a_malformed_link_is_refused(rest):
    with pytest.raises(ConfigError, match="index and a library"):
        opener_for(f"clser://{rest}")


@pytest.mark.extended
async def test_a_port_that_goes_away_is_offline(start, tmp_path):
    async with camera_on_pty(BC) as served:
        rig = await start(cam={"link": Library(tmp_path).link(0, served)})
        await rig.reach("online")
    assert "port 0 of" in (await rig.reach("offline"))["reason"]


@pytest.mark.extended
async def test_a_hanging_read_costs_one_camera_and_one_thread(bc, start, tmp_path):
    library = Library(tmp_path)
    rig = await start(cam={"link": library.link(0, bc)}, other=sim(BC, frames=False))
    library["reads_hang"] = True
    try:
        await until(lambda: library["hanging"])
        await rig.change("other", Gain=3)
        assert "hangs" in (await rig.reach("offline"))["reason"]
        await until(lambda: (str(library.path), 0) in clser._left_behind)
        inits = library["inits"]
        assert "hangs" in await refusal(library.link(0))
        assert library["inits"] == inits
    finally:
        library["reads_hang"] = False
    await prove_control(rig, bc)


@pytest.mark.extended
async def test_close_leaves_a_hanging_call_and_drops_the_writes_behind_it(bc, tmp_path):
    library = Library(tmp_path, "VERSION_1_0")
    pipe = await opener_for(library.link(0, bc))(Link(Trace()))
    library["reads_hang"] = True
    await until(lambda: library["hanging"])
    pipe.write(b"00,RQ\r")
    await pipe.close()
    library["reads_hang"] = False
    await until(clser._left_behind[str(library.path), 0].is_set)
    await pipe.close()
    assert bc.camera.bytes_in == 0


@pytest.mark.extended
def test_a_hanging_library_does_not_hold_up_exit(tmp_path):
    config = tmp_path / "camlinkd.toml"
    config.write_text(f'[server]\nport = 0\ndata_dir = "data"\n[cameras.cam]\nlink = "{Library(tmp_path).link(99)}"\n')
    with started("serve", "--config", config) as (process, _):
        process.terminate()
        assert process.wait(20) == 0
