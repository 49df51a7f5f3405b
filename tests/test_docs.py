"""The manual stays true: its examples run, its links lead somewhere, and it names every key."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from skymule.site import model
from tests.ports import skymule

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda p: p.name
)
def test_the_examples_run(tmp_path, page):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    for line in "".join(blocks(page, "sh")).splitlines():
        done = skymule(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, (line, done.stderr)
    for program in blocks(page, "python"):
        assert (
            subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=False).returncode
            == 0
        )


def test_links_lead_somewhere():
    targets = [(p, t) for p in PAGES for t in re.findall(r"\]\((?!http)([^)#]+)", p.read_text())]
    assert [
        (page.name, target) for page, target in targets if not (page.parent / target).exists()
    ] == []


def test_every_key_of_the_site_file_is_described():
    tables = model.Flight, model.Uav, model.Cluster, model.Zone
    text = (ROOT / "docs/site-file.md").read_text()
    assert [
        key for table in tables for key in table.model_fields if f"| `{key}` |" not in text
    ] == []
