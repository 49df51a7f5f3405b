"""`python -m tests.manual.test_stops_page` writes the tables of docs/stops.md from the code."""

import re

from skymule.controller import stops
from tests.manual.reader import ROOT

PAGE = ROOT / "docs/stops.md"
COLUMNS = "| Cause | It ends when | What is tried | A call |\n|---|---|---|---|\n"
SECTIONS = {
    "An aircraft": stops.OF_AN_AIRCRAFT,
    "A cluster": stops.OF_A_CLUSTER,
    "The whole site": stops.OF_THE_SITE,
}


def span(seconds):
    size, unit = next(
        each for each in ((86400, "d"), (3600, "h"), (60, "min")) if seconds >= each[0]
    )
    return f"{seconds / size:g} {unit}"


def row(stop):
    tried, called = stop.tried, "Never"
    if stop.pauses_s:
        tried += ", after {} and then up to every {}".format(*map(span, stop.pauses_s))
    if call := stop.call:
        when = [span(call.after_s)] if call.after_s else []
        when += [f"{call.after_tries} tries"] * bool(call.after_tries)
        when = f"after {' and '.join(when)}" if when else "at once"
        called = f"{'A visit' if call.needs is stops.Needs.VISIT else 'An order'}, {when}"
    return f"| {stop.cause} | {stop.ends_when} | {tried} | {called} |\n"


def written(page):
    for heading, table in SECTIONS.items():
        head = f"## {heading}\n\n{COLUMNS}"
        page, count = re.subn(rf"## {heading}\n\n(\|.*\n)*", head + "".join(map(row, table)), page)
        assert count == 1
    return page


def test_the_page_has_every_stop_as_the_code_has_it():
    assert PAGE.read_text() == written(PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(written(PAGE.read_text()))
