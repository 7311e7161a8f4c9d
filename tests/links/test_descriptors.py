import os
import resource
from contextlib import AsyncExitStack, ExitStack
from pathlib import Path

import pytest

from camlinkd.links.address import opener_for
from camlinkd.links.link import Link
from camlinkd.links.trace import Trace
from tests.links.adapters import BC, Library, Ser2net, camera_on_pty, prove_control
from tests.support.rig import C, problem, until


@pytest.fixture
def _crowded():
    """Every descriptor that select() can take is in use."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, (soft, hard))
        descriptor = 0
        while descriptor < 1024:
            descriptor = os.open(os.devnull, os.O_RDONLY)
            stack.callback(os.close, descriptor)
        yield


@pytest.fixture
async def links(tmp_path):
    """By kind: a link, and the camera behind it."""
    async with AsyncExitStack() as stack:
        pty, clser, socket, rfc2217 = [await stack.enter_async_context(camera_on_pty(BC)) for _ in range(4)]
        links = {"pty": (pty.link, pty), "clser": (Library(tmp_path).link(0, clser), clser)}
        for scheme, served in {"socket": socket, "rfc2217": rfc2217}.items():
            links[scheme] = (await stack.enter_async_context(Ser2net(tmp_path, scheme, served))).link, served
        yield links


@pytest.mark.extended
async def test_every_kind_of_link_works_above_descriptor_1023(links, start, request):
    request.getfixturevalue("_crowded")
    rig = await start(**{kind: {"link": link} for kind, (link, _) in links.items()})
    for kind, (_, served) in links.items():
        await prove_control(rig, served, kind)


@pytest.mark.extended
async def test_closing_a_link_frees_its_descriptors(links):
    def descriptors():
        return len(list(Path("/proc/self/fd").iterdir()))

    before = descriptors()
    for text, _ in links.values():
        link = await Link.open(opener_for(text), Trace())
        assert descriptors() > before
        await link.close()
        await link.close()
        await until(lambda: descriptors() <= before)


async def test_a_pty_that_goes_away_is_offline_with_a_reason(start, tmp_path):
    port = tmp_path / "ttyCamera"
    async with camera_on_pty(BC) as served:
        port.symlink_to(served.link)
        rig = await start(cam={"link": str(port)})
        await prove_control(rig, served)
    port.unlink()
    assert str(port) in (await rig.reach("offline"))["reason"]
    problem(await rig.http.patch(f"{C}/features", json={"Gain": 1}), 503, "camera_offline")
    async with camera_on_pty(BC) as served:
        port.symlink_to(served.link)
        await prove_control(rig, served)
