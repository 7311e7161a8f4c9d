import asyncio
from contextlib import AsyncExitStack

import pytest
import trustme
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed, InvalidStatus

from camlinkd.acquisition.sinks import viewer
from tests.support.nodes import node, together
from tests.support.rig import C, make_tokens, next_frame, ok, problem, sim, until


def viewers(rig):
    return rig.service.fleet["cam"].stream.status().viewers


async def test_clients_that_ask_the_same_share_one_connection_and_no_frame_goes_through_nats(join):
    owner, other = await join("a", cam=sim("BC040M")), await join("b")
    await together(owner, other)
    client = other.service.site.broker.client
    async with AsyncExitStack() as stack:
        queries = ["format=jpeg&max_width=90", "max_width=90&format=jpeg&window=1", "format=jpeg&max_width=90", ""]
        sockets = [await stack.enter_async_context(other.socket(f"{C}/frames?{query}")) for query in queries]
        assert [(await next_frame(socket))[0]["width"] for socket in sockets] == [90, 90, 90, 720]
        assert viewers(owner) == 2
        for _ in range(2):
            response = await stack.enter_async_context(other.http.stream("GET", f"{C}/stream.mjpg"))
        stack.push_async_callback((chunks := response.aiter_raw()).aclose)
        assert b"image/jpeg" in await anext(chunks)
        assert ((await other.picture()).shape, viewers(owner)) == ((540, 720), 3)
    assert client.stats["in_bytes"] < 720 * 540 / 4
    await until(lambda: viewers(owner) == 0)


async def test_a_slow_client_loses_only_its_own_frames_and_they_are_counted(join, monkeypatch):
    monkeypatch.setattr(viewer, "QUEUE_FRAMES", 3)
    owner, other = await join("a", cam=sim("BC040M")), await join("b")
    await together(owner, other)
    await other.change(TriggerMode="On", TriggerSource="Software")
    # Once this frame is here, none that the camera took by itself is still on its way.
    first = int((await other.http.post(f"{C}/trigger?format=jpg")).headers["X-Frame-Seq"]) + 1
    path = f"{C}/frames?mode=all&max_width=16"
    async with other.socket(f"{path}&window=1") as slow, other.socket(path) as quick:
        for number in range(8):
            ok(await other.http.post(f"{C}/trigger"))
            assert (await next_frame(quick))[0]["seq"] == first + number
        assert (await next_frame(slow))[0]["seq"] == first
        await slow.send("ack")
        assert (await next_frame(slow))[0]["seq"] == first + 5
    assert "camlinkd_cluster_frames_dropped_total 4.0" in (await other.http.get("/metrics")).text


async def test_motion_jpeg_tells_of_a_lost_node_and_comes_back_with_it(join, broker, tmp_path):
    async def wait_for(text):
        async with asyncio.timeout(20):
            while text not in await anext(chunks):
                pass

    other, cameras = await join("b"), {"cam": sim("BC040M")}
    async with AsyncExitStack() as stack:
        async with node(broker, tmp_path, "a", cameras) as owner:
            await together(owner, other)
            response = await stack.enter_async_context(other.http.stream("GET", f"{C}/stream.mjpg?max_width=90"))
            socket = await stack.enter_async_context(other.socket(f"{C}/frames?max_width=8"))
            stack.push_async_callback((chunks := response.aiter_raw()).aclose)
            await wait_for(b"X-Frame-Seq")
        await wait_for(b"X-Notice: Camera offline")
        with pytest.raises(ConnectionClosed, match="1012"):
            await next_frame(socket, lambda _: False)
        with pytest.raises(InvalidStatus, match="503"):
            await other.socket(f"{C}/frames")
        async with node(broker, tmp_path, "a", cameras):
            await wait_for(b"X-Frame-Seq")


async def test_a_wrong_url_never_gives_another_cameras_frames(join, start):
    stranger = await start(cam=sim("BC160M"))
    owner = await join("a", options={"cluster": {"url": stranger.service.url}}, cam=sim("BC040M"))
    other = await join("b")
    await together(owner, other)
    detail = problem(await other.http.get(f"{C}/snapshot.png"), 503, "camera_offline")
    assert f"{stranger.service.url} (another camlinkd answers there)" in detail
    await other.change(Gain=1)


async def test_a_redirect_at_a_nodes_url_is_not_followed(join):
    asked = []

    def redirect(connection, request):
        asked.append(request.path)
        response = connection.respond(307, "")
        response.headers["Location"] = "/elsewhere"
        return response

    async with serve(None, "127.0.0.1", 0, process_request=redirect) as proxy:
        url = f"http://127.0.0.1:{proxy.sockets[0].getsockname()[1]}"
        owner, other = await join("a", options={"cluster": {"url": url}}, cam=sim("BC040M")), await join("b")
        await together(owner, other)
        with pytest.raises(InvalidStatus, match="503") as refusal:
            await other.socket(f"{C}/frames")
    assert (len(asked), b"with status 307" in refusal.value.response.body) == (1, True)


async def test_under_tls_only_the_announced_certificate_is_trusted(join, tmp_path):
    (tmp_path / "a").mkdir()
    authority = trustme.CA()
    authority.issue_cert("line3-pc").private_key_and_cert_chain_pem.write_to_path(tmp_path / "a/server.pem")
    secret = make_tokens(tmp_path / "a")["viewer"]
    owner, other = await join("a", options={"server": {"tls_cert": "server.pem"}}, cam=sim("BC040M")), await join("b")
    await together(owner, other)
    async with other.socket(f"{C}/frames?token={secret}") as socket:
        await next_frame(socket)
    assert (await other.http.get(f"{C}/snapshot.jpg?token={secret}")).status_code == 200
    info = other.service.site.all_nodes[1].info
    assert "PRIVATE" not in info.certificate
    info.certificate = authority.issue_cert("127.0.0.1").cert_chain_pems[0].bytes().decode()
    assert "CERTIFICATE" in problem(await other.http.get(f"{C}/snapshot.jpg?token={secret}"), 503, "camera_offline")
    assert ok(await other.http.get(f"{C}?token={secret}"))["state"] == "online"
