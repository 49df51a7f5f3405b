"""The manual stays true: a test follows each example, links lead somewhere, no key is missing."""

import re
from pathlib import Path

import pytest
import typer

from skymule.cli.main import app
from skymule.site import model
from tests.manual.reader import ROOT, blocks

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def test_every_page_with_an_example_is_followed_by_a_test():
    tests = "".join(path.read_text() for path in Path(__file__).parent.glob("test_how_to_*.py"))
    with_examples = [p.stem for p in PAGES if {b.language for b in blocks(p)} & {"sh", "python"}]
    assert len(with_examples) > 20
    assert [name for name in with_examples if f'"{name}"' not in tests] == []


def test_no_example_stands_in_a_block_that_is_not_run():
    unrun = [re.sub(r"(?ms)^```sh\n.*?^```", "", page.read_text()) for page in PAGES[1:]]
    assert re.findall(r"(?m)^(?:    )?skymule .*", "".join(unrun)) == []


def test_commands_named_in_passing_are_spelled_as_they_exist():
    commands = typer.main.get_command(app).commands
    texts = [page.read_text() for page in PAGES] + [each.help for each in commands.values()]
    uses = re.findall(r"(?:(?<!as )`|Example: )skymule ([a-z]+)([^`\n]*)", "\n".join(texts))
    flags = {
        n: {f for p in each.params for f in p.opts} | {"--help"} for n, each in commands.items()
    }
    assert len(uses) > len(commands)
    for name, rest in uses:
        assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= flags[name], (name, rest)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


def test_every_key_of_the_site_file_is_described():
    tables = model.Flight, model.Uav, model.Cluster, model.Zone
    text = (ROOT / "docs/site-file.md").read_text()
    assert [
        key for table in tables for key in table.model_fields if f"| `{key}` |" not in text
    ] == []
