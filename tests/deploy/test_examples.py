import re
import tomllib
from xml.etree import ElementTree

import trustme
import yaml

from camlinkd.app.assembly import assemble_all
from camlinkd.app.config import CameraConfig, ServerConfig
from camlinkd.app.config_file import read_config
from tests.support.command import run


def test_the_example_loads(deploy):
    checked = run("serve", "--check", "--config", deploy / "camlinkd.toml")
    assert checked.stdout.endswith("is good. Cameras: trial.\n"), checked.stderr


def test_the_example_loads_with_every_key_switched_on(deploy, tmp_path):
    text = re.sub(r"(?m)^#(?=\S)", "", (deploy / "camlinkd.toml").read_text())
    (tmp_path / "camlinkd.toml").write_text(text)
    (tmp_path / "vendor.cti").touch()
    (tmp_path / "cluster.secret").write_text("s" * 32)
    certificate = trustme.CA().issue_cert("cameras.example")
    certificate.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    certificate.private_key_pem.write_to_path(tmp_path / "key.pem")
    checked = run("serve", "--check", "--config", tmp_path / "camlinkd.toml")
    assert checked.stdout.endswith("is good. Cameras: trial, inlet, web.\n"), checked.stderr
    tables = tomllib.loads(text)
    assert tables["server"].keys() == ServerConfig.model_fields.keys()
    assert tables["cameras"]["inlet"].keys() == CameraConfig.model_fields.keys()


def test_the_containers_files_agree(deploy):
    file = read_config(deploy / "container/config/camlinkd.toml")
    service = yaml.safe_load((deploy / "container/compose.yaml").read_text())["services"]["camlinkd"]
    assert list(assemble_all(file)) == ["inlet"]
    assert f"data:{file.config.server.data_dir}" in service["volumes"]
    assert service["ports"] == [f"127.0.0.1:8420:{file.config.server.port}"]
    assert (deploy / "container" / service["build"]["context"] / service["build"]["dockerfile"]).is_file()


def test_the_image_gets_all_that_the_wheel_is_built_from(deploy):
    let_in = re.findall(r"(?m)^!(.*)", (deploy.parent / ".dockerignore").read_text())
    project = tomllib.loads((deploy.parent / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [project["project"]["readme"], *wheel["packages"], *wheel["force-include"]]
    assert [path for path in needed if not path.startswith(tuple(let_in))] == []


def test_the_windows_service_is_well_formed(deploy):
    assert ElementTree.parse(deploy / "windows/camlinkd-service.xml").findtext("arguments").startswith("serve --config")
