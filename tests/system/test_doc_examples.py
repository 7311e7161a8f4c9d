"""The manual's curl examples, run as they stand against the demo."""

import re
import subprocess
import sys

import pytest

from tests.generated import ROOT
from tests.support.command import started, system_tool

# Any error answer fails the page, and a job is waited for as its reader would wait.
PRELUDE = """set -e
curl() {{
  command {curl} --silent --show-error --fail-with-body --noproxy '*' "$@"
  while command {curl} --silent --noproxy '*' {url}/v1/jobs | grep -q '"running"'; do sleep 0.1; done
}}
"""
PAGES = ["README.md", "docs/calibration.md", "docs/triggers.md", "docs/user-sets.md", "docs/fleet.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_work(page, tmp_path):
    with started("demo", "--port", 0) as (process, url):
        assert any("Ctrl-C" in line for line in process.stdout)
        examples = "".join(block for block in blocks(page, "sh") if "curl " in block)
        script = PRELUDE.format(curl=system_tool("curl"), url=url) + examples
        commands = [["bash", "-c", script], *([sys.executable, "-c", code] for code in blocks(page, "python"))]
        for *command, code in commands:
            here = code.replace("127.0.0.1:8420", url.removeprefix("http://"))
            result = subprocess.run([*command, here], cwd=tmp_path, capture_output=True, text=True, timeout=100)
            assert result.returncode == 0, result.stdout[-2000:] + result.stderr
            assert result.stdout
            assert '"ok":false' not in result.stdout
