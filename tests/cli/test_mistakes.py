"""A newcomer's mistakes: each message names the cause and the cure."""

import asyncio
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from typer.testing import CliRunner

from camlinkd.app import factory_protocols, process, survey
from camlinkd.app.cluster import edit_shared_tokens
from camlinkd.app.config_file import read_config
from camlinkd.cli import _app
from camlinkd.errors import ConfigError
from camlinkd_client import Client, NotFound
from tests.support.command import run

NODE = '[cluster]\nnode = "a"\n'


def written(text):
    Path("c.toml").write_text(text)
    return Path("c.toml")


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[server]\nport = 5020\n[modbus]", r"modbus.port: \[server\] has port 5020 already"),
        ("[modbus]\n[opcua]\nport = 5020", r"line 3: opcua.port: \[modbus\] has port 5020 already"),
        ('[opcua]\ncertificate = "no.der"\nprivate_key = "no.pem"', r"no.der cannot be read"),
        ('[cameras.a]\nlink = "a\\u0000"', "control character"),
        (NODE + 'nats = "nats://localhost:12/hunter2@127.0.0.1"', "write / as %2F"),
        (NODE + 'nats = "nats://localhost#hunter2@127.0.0.1"', "# as %23"),
        (NODE + 'nats = "ann:hunter2@127.0.0.1"', "nats://"),
        (NODE + 'nat = "nats://ann:hunter2@127.0.0.1"', "Did you mean nats"),
    ],
)
def test_check_finds_what_would_stop_the_service(camlinkd, text, advice):
    with pytest.raises(ConfigError, match=advice) as refusal:
        camlinkd(f"serve --check --config {written(text)}")
    assert "hunter2" not in refusal.value.detail


async def test_a_start_refuses_what_the_check_does_and_leaves_nothing_behind(start, tmp_path):
    with pytest.raises(ConfigError, match=r"modbus.port: \[server\] has port 5020 already"):
        await start(server={"port": 5020}, tables={"modbus": {}})
    assert not (tmp_path / "data").exists()


def test_any_free_port_may_be_asked_for_twice(camlinkd):
    file = written("[server]\nport = 0\n[modbus]\nport = 0")
    assert "is good" in camlinkd(f"serve --check --config {file}")


async def test_missing_extras_are_named_at_once_and_only_where_needed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(factory_protocols, "find_spec", lambda _: None)
    file = read_config(written(f'[modbus]\n[opcua]\n{NODE}nats = "nats://127.0.0.1"'))
    with pytest.raises(ConfigError, match=r'pip install "\.\[modbus,opcua,cluster\]"'):
        factory_protocols.check_extras(file)
    with pytest.raises(ConfigError, match=r'pip install "\.\[cluster\]"'):
        await edit_shared_tokens(file, None, None)


def test_a_failed_probe_shows_though_its_output_goes_to_a_file(tmp_path, monkeypatch):
    # The real one tunes the whole process.
    monkeypatch.setattr(process, "run", asyncio.run)
    result = CliRunner().invoke(_app, ["probe", str(tmp_path / "ttyNone")])
    assert (result.exit_code, tomllib.loads(result.stdout)) == (1, {})
    assert "There is no port" in result.stderr


async def test_a_producer_that_may_not_be_read(monkeypatch):
    def refuse(_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(survey, "list_devices", refuse)
    with pytest.raises(ConfigError, match=r"a\.cti cannot be read: Permission denied\. Check"):
        await survey.survey(["a.cti"])


@pytest.mark.parametrize(
    ("line", "status", "advice"),
    [
        ("get cam Exposure", 2, "ExposureTime or"),
        ("get zzzzz", 1, "`camlinkd list`"),
        ("profile show zzzzz", 1, "`camlinkd profile list`"),
        ("restore cam --backup 999", 1, "`camlinkd backup --list`"),
    ],
)
def test_a_wrong_name_leads_to_the_right_one(camlinkd, line, status, advice):
    assert advice in camlinkd(line, status)


def test_the_url_of_a_page_is_not_that_of_the_service(camlinkd, url):
    assert "Leave /docs out of the URL" in camlinkd(f"list --url {url}/docs", 1)
    with Client(url) as fleet, pytest.raises(NotFound, match="/docs lists"):
        fleet["cam"].snapshot_file("bmp")


def test_an_empty_list_of_tokens_says_so(camlinkd):
    file = written('[server]\ndata_dir = "data"')
    assert "There are no tokens" in camlinkd(f"token list --config {file}")


@pytest.mark.parametrize("command", ["create --role admin", "revoke"])
def test_a_tokens_name_from_a_terminal_in_another_encoding(camlinkd, command):
    file = written('[server]\ndata_dir = "data"')
    refused = run("token", *command.split(), "S\udcfcd", "--config", file)
    assert ("letters, digits" in refused.stderr, "Traceback" in refused.stderr) == (True, False)


@pytest.mark.parametrize(
    ("table", "host"),
    [
        ("server", "0.0.0.0:8420"),
        ("server", "http://line3"),
        ("server", "*"),
        ("server", ""),
        ("opcua", "*"),
        ("modbus", "[::1]"),
    ],
)
def test_a_host_is_a_name_or_an_address_alone(table, host, tmp_path):
    (file := tmp_path / "c.toml").write_text(f'[{table}]\nhost = "{host}"')
    with pytest.raises(ConfigError, match=rf"line 2: {table}\.host: give a name or an address alone"):
        read_config(file)
    for good in ("::", "fe80::1%eth0", "line3-pc.example", "0.0.0.0"):
        file.write_text(f'[{table}]\nhost = "{good}"')
        assert getattr(read_config(file).config, table).host == good


def test_a_bad_host_is_found_by_the_check_and_not_blamed_on_a_missing_token(tmp_path):
    (file := tmp_path / "c.toml").write_text('[server]\ndata_dir = "data"\nhost = "127.0.0.1:8420"')
    for flags in ([], ["--check"]):
        assert "line 3: server.host" in run("serve", "--config", file, *flags).stderr


def test_the_version(camlinkd):
    assert camlinkd("--version") == f"camlinkd {version('camlinkd')}\n"
