"""The manual stays true: its examples run, its links lead somewhere, and it names every key."""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from skymule.cli.main import app
from skymule.site import model
from tests.ports import skymule
from tests.sites import SHARED, needs_shared

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def follow(page, folder, **replacements):
    """Runs a page's commands, and returns what the last one printed."""
    said = ""
    for line in "".join(blocks(page, "sh")).splitlines():
        words = [replacements.get(word, word) for word in shlex.split(line)]
        done = skymule(*words[1:], cwd=folder, timeout=600)
        assert (words[0], done.returncode) == ("skymule", 0), (line, done.stderr)
        said = done.stdout
    return said


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:sh|python)")], ids=lambda p: p.name
)
def test_the_examples_run(tmp_path, page):
    shutil.copytree(ROOT / "config", tmp_path / "config")
    shutil.copy(ROOT / "skymule/sitl/demo/hills.tif", tmp_path / "heights.tif")
    (tmp_path / "sensors.csv").write_text("".join(blocks(page, "csv")), encoding="utf-8")
    follow(page, tmp_path)
    for program in blocks(page, "python"):
        subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


@needs_shared
def test_the_first_site_page_takes_the_valle_grande_loggers_to_a_simulated_round(tmp_path):
    own = {
        "sensors.csv": SHARED / "data/sites/montane_microclimate_loggers.csv",
        "heights.tif": SHARED / "data/terrain/valle_grande_mercator.tif",
        "46.5,9.499": "35.85,-106.51",
        "46.5,9.5": "35.85,-106.509",
    }
    said = follow(ROOT / "docs/first-site.md", tmp_path, **own)
    assert "21 of 21 clusters are charged, and 2 of 2 aircraft are home" in said


def test_commands_that_need_hardware_are_at_least_spelled_as_they_exist():
    commands = typer.main.get_command(app).commands
    texts = [page.read_text() for page in PAGES] + [each.help for each in commands.values()]
    uses = re.findall(r"(?:(?<!text )`|    |Example: )skymule ([a-z]+)([^`\n]*)", "\n".join(texts))
    flags = {
        n: {f for p in each.params for f in p.opts} | {"--help"} for n, each in commands.items()
    }
    assert len(uses) > len(commands)
    for name, rest in uses:
        assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= flags[name], (name, rest)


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
