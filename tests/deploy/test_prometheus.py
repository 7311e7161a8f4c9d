import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.command import system_tool
from tests.support.rig import bearer, make_tokens, sim

CASES = Path(__file__).with_name("alert_cases.yml")


def promtool(*arguments):
    checked = subprocess.run([system_tool("promtool"), *arguments], capture_output=True, text=True, timeout=60)
    assert checked.returncode == 0, checked.stdout + checked.stderr


def rules(deploy):
    return yaml.safe_load((deploy / "prometheus/alerts.yml").read_text())["groups"][0]["rules"]


@pytest.mark.extended
def test_promtool_accepts_the_rules_and_the_scrape_example(deploy, tmp_path):
    shutil.copytree(deploy / "prometheus", tmp_path, dirs_exist_ok=True)
    (tmp_path / "camlinkd.token").touch()
    promtool("check", "rules", tmp_path / "alerts.yml")
    promtool("check", "config", tmp_path / "prometheus.yml")


@pytest.mark.extended
def test_each_alert_fires_for_its_fault_alone(deploy):
    promtool("test", "rules", CASES)
    assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == {rule["alert"] for rule in rules(deploy)}


async def test_the_rules_use_metrics_and_states_that_a_viewer_really_gets(deploy, start, broker, tmp_path):
    secrets = make_tokens(tmp_path)
    rig = await start(cam=sim("BC040M"), tables={"cluster": {"node": "a", "nats": [broker.url]}})
    text = (await rig.http.get("/metrics", headers=bearer(secrets["viewer"]))).text
    samples = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    expressions = " ".join(rule["expr"] for rule in rules(deploy))
    used = {
        (name, state or None)
        for name, states in re.findall(r'(camlinkd_\w+)(?:\{state=~?"(.*?)"\})?', expressions)
        for state in states.split("|")
    }
    assert ("camlinkd_camera_state", "offline") in used
    assert used <= {(sample.name, sample.labels.get("state")) for sample in samples}
