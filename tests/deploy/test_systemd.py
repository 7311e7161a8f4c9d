import asyncio
import json
import os
import select
import signal
import socket
import subprocess
import sys
import uuid
from contextlib import contextmanager

import httpx
import pytest

from camlinkd.app import systemd
from tests.support.command import started, system_tool

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="systemd runs on Linux.")


@contextmanager
def manager(address):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as inbox:
        inbox.bind(address.replace("@", "\0"))
        inbox.settimeout(20)
        yield inbox


def waiting(inbox):
    messages = []
    while select.select([inbox], [], [], 0)[0]:
        messages.append(inbox.recv(1000))
    return messages


def analyze(*arguments):
    return subprocess.run([system_tool("systemd-analyze"), *arguments], capture_output=True, text=True, timeout=60)


def test_the_service_reports_ready_feeds_the_watchdog_reloads_and_reports_its_stop(tmp_path):
    config, address = tmp_path / "camlinkd.toml", f"@camlinkd-test-{uuid.uuid4()}"
    config.write_text('[server]\nport = 0\ndata_dir = "data"\n')
    environment = os.environ | {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "300000"}
    with (
        manager(address) as inbox,
        started("serve", "--config", config, env=environment, stderr=subprocess.PIPE) as (process, url),
    ):
        assert inbox.recv(1000).decode() == f"READY=1\nSTATUS=Listening on {url}"
        process.send_signal(signal.SIGHUP)
        assert [inbox.recv(1000) for _ in range(3)] == [b"WATCHDOG=1"] * 3
        assert httpx.get(f"{url}/healthz", trust_env=False).status_code == 200
        assert json.loads(process.stderr.readline())["event"] == "configuration reloaded"
        waiting(inbox)
        process.terminate()
        while inbox.recv(1000) != b"STOPPING=1":
            pass
        assert process.wait(20) == 0


async def test_a_blocked_loop_starves_the_watchdog(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NOTIFY_SOCKET", "notify")
    monkeypatch.setenv("WATCHDOG_USEC", "30000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid()))
    with manager("notify") as inbox:
        async with systemd.ready("Up"):
            await asyncio.sleep(0)
            assert waiting(inbox) == [b"READY=1\nSTATUS=Up", b"WATCHDOG=1"]
            assert select.select([inbox], [], [], 0.1)[0] == []
            assert await asyncio.to_thread(inbox.recv, 1000) == b"WATCHDOG=1"


async def test_the_watchdog_of_another_process_is_not_fed(monkeypatch):
    address = f"@camlinkd-test-{uuid.uuid4()}"
    monkeypatch.setenv("NOTIFY_SOCKET", address)
    monkeypatch.setenv("WATCHDOG_USEC", "30000")
    monkeypatch.setenv("WATCHDOG_PID", str(os.getppid()))
    with manager(address) as inbox:
        async with systemd.ready("Up"):
            await asyncio.sleep(0)
        assert waiting(inbox) == [b"READY=1\nSTATUS=Up", b"STOPPING=1"]


async def test_a_missing_socket_is_only_logged(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "gone"))
    async with systemd.ready("Up"):
        assert caplog.messages == ["systemd not notified"]


@pytest.mark.extended
def test_the_unit_is_valid(deploy, tmp_path):
    unit = tmp_path / "camlinkd.service"
    unit.write_text((deploy / "systemd/camlinkd.service").read_text().replace("/opt/camlinkd", sys.prefix))
    verdict = analyze("verify", unit)
    assert (verdict.returncode, verdict.stderr) == (0, "")


@pytest.mark.extended
def test_the_unit_is_hardened_but_leaves_devices_in_reach(deploy):
    verdict = analyze(
        "security", "--offline=true", "--threshold=25", "--json=short", deploy / "systemd/camlinkd.service"
    )
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
    closed = {check["json_field"] for check in json.loads(verdict.stdout) if check["set"]}
    assert "NoNewPrivileges" in closed
    assert not closed & {"PrivateDevices", "DeviceAllow", "ProtectClock", "PrivateUsers"}
