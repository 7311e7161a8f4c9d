"""The clients offer the names that they state, and agree with each other."""

import json
import subprocess
import typing
from pathlib import Path

import pytest

import camlinkd_client
from camlinkd_client import JobCancelled, answers
from tests.support.command import system_tool

JAVASCRIPT = Path(__file__).parents[2] / "clients/web/src/client/index.js"
SCRIPT = """
const { Client } = await import(process.argv[1]);
const client = new Client("http://127.0.0.1");
globalThis.fetch = async () => Response.json({ revision: 2, values: { Gain: 6 } });
const changed = await client.set("cam", { Gain: 6 });
const error = { status: 409, code: "wrong_state", detail: "The job was cancelled." };
globalThis.fetch = async () => Response.json({ state: "cancelled", error }, { status: 202 });
console.log(JSON.stringify([changed, await client.request("GET", "v1/cameras/cam/lut").catch((each) => each.code)]));
"""


def test_all_states_every_public_name():
    for module in (camlinkd_client, answers):
        public = {name for name in vars(module) if not name.startswith("_") and name not in typing.__all__}
        assert public == set(module.__all__)


@pytest.mark.extended
def test_the_javascript_client_answers_as_the_python_one_does():
    command = [system_tool("node"), "--input-type=module", "--eval", SCRIPT, JAVASCRIPT.as_uri()]
    changed, code = json.loads(subprocess.check_output(command, timeout=60))
    assert (changed.keys(), code) == (answers.Changed.__annotations__.keys(), JobCancelled.code)
