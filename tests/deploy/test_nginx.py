import asyncio
import re
import socket
import ssl
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from urllib.parse import urlsplit

import httpx
import pytest
import trustme
from websockets.asyncio.client import connect

from tests.support.command import system_tool
from tests.support.rig import C, bearer, make_tokens, next_frame, ok, problem, sim, until

pytestmark = [
    pytest.mark.extended,
    pytest.mark.skipif(sys.platform == "win32", reason="The configuration is for a POSIX nginx."),
]

NAME = "cameras.example"
MAIN = """
daemon off; master_process off; pid nginx.pid;
events {}
http {
    client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
    access_log default.log;
    include camlinkd.conf;
}
"""


@dataclass
class Proxy:
    http: httpx.AsyncClient
    trust: ssl.SSLContext
    port: int

    def socket(self, path):
        return connect(
            f"wss://{NAME}:{self.port}{path}",
            host="127.0.0.1",
            origin=self.http.headers["Origin"],
            ssl=self.trust,
            proxy=None,
            max_size=None,
            close_timeout=0.1,
        )


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@asynccontextmanager
async def nginx(deploy, folder, upstream):
    """The shipped file with other paths and ports, and a client that acts as a page of the proxy's own site."""
    folder.mkdir()
    authority, trust, port = trustme.CA(), ssl.create_default_context(), free_port()
    authority.configure_trust(trust)
    certificate = authority.issue_cert(NAME, "127.0.0.1")
    certificate.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    certificate.private_key_pem.write_to_path(folder / "key.pem")
    site = (deploy / "nginx/camlinkd.conf").read_text()
    for shipped, here in {
        "listen 443": f"listen 127.0.0.1:{port}",
        "127.0.0.1:8420": upstream,
        "/etc/camlinkd": folder,
        "/var/log/nginx": folder,
    }.items():
        assert shipped in site
        site = site.replace(shipped, str(here))
    (folder / "camlinkd.conf").write_text(site)
    (folder / "nginx.conf").write_text(MAIN)
    process = await asyncio.create_subprocess_exec(
        system_tool("nginx"), "-p", folder, "-c", "nginx.conf", "-e", "error.log", stderr=subprocess.DEVNULL
    )

    def listening():
        assert process.returncode is None, (folder / "error.log").read_text()
        with suppress(ConnectionRefusedError), socket.create_connection(("127.0.0.1", port)):
            return True

    try:
        await until(listening)
        headers = {"Host": f"{NAME}:{port}", "Origin": f"https://{NAME}:{port}"}
        url = f"https://127.0.0.1:{port}"
        async with httpx.AsyncClient(base_url=url, headers=headers, verify=trust, trust_env=False, timeout=20) as http:
            yield Proxy(http, trust, port)
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        await process.wait()


def logs(folder):
    return "".join(path.read_text() for path in folder.glob("*.log"))


@pytest.mark.parametrize("prefix", ["", "/camlinkd"])
async def test_nginx_proxies_everything(deploy, start, tmp_path, prefix):
    secrets = make_tokens(tmp_path)
    rig = await start(server={"allowed_hosts": [NAME]}, cam=sim("BC040M"))
    camera, token = prefix + C, f"token={secrets['viewer']}"
    async with nginx(deploy, tmp_path / "nginx", urlsplit(rig.service.url).netloc) as proxy:
        http = proxy.http
        page = await http.get(prefix or "/", follow_redirects=True)
        assert (page.status_code, page.url.path) == (200, f"{prefix}/")
        files = [page.url.join(link) for link in re.findall(r'(?:src|href)="(.+?)"', page.text)]
        assert {((await http.get(url)).status_code, url.path.startswith(f"{prefix}/")) for url in files} == {
            (200, True)
        }

        problem(await http.get(camera), 401, "unauthenticated")
        problem(await http.get(f"{camera}?{token}", headers={"Origin": "https://other.example"}), 403, "forbidden")
        async with proxy.socket(f"{camera}/frames?max_width=100&{token}") as frames:
            assert (await next_frame(frames))[0]["camera"] == "cam"

        login = await http.post(f"{prefix}/v1/session", headers=bearer(secrets["admin"]))
        assert {"Secure", f"Path={prefix}/"} <= set(login.headers["set-cookie"].split("; "))
        http.headers.update(bearer(secrets["admin"]))

        accepted = await http.put(f"{camera}/user-data", json={"hex": "ab" * 64}, headers={"Prefer": "respond-async"})
        assert accepted.headers["Location"] == f"{prefix}/v1/jobs/{ok(accepted, 202)['id']}"

        async def succeeded():
            return ok(await http.get(accepted.url.join(accepted.headers["Location"])))["state"] == "succeeded"

        await until(succeeded)

        # One small picture, which any buffer would hold back.
        ok(await http.patch(f"{camera}/features", json={"TriggerMode": "On", "TriggerSource": "Software"}))
        async with http.stream("GET", f"{camera}/stream.mjpg?max_width=16&{token}") as stream, asyncio.timeout(20):
            seq = (await http.post(f"{camera}/trigger?format=jpg")).headers["X-Frame-Seq"]
            chunks, seen = stream.aiter_raw(), b""
            while b"\xff\xd9" not in seen.partition(f"X-Frame-Seq: {seq}\r\n".encode())[2]:
                seen += await anext(chunks)
            await chunks.aclose()
    assert f"{camera}/frames" in logs(tmp_path / "nginx")
    assert secrets["viewer"] not in logs(tmp_path / "nginx")


async def test_a_failure_puts_no_token_in_a_log(deploy, tmp_path):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        async with nginx(deploy, tmp_path / "nginx", f"127.0.0.1:{deaf.getsockname()[1]}") as proxy:
            answer = await proxy.http.get(f"{C}?token=secret", headers={"Referer": f"https://{NAME}/?token=secret"})
    assert answer.status_code == 502
    assert " 502 " in logs(tmp_path / "nginx")
    assert "secret" not in logs(tmp_path / "nginx")
