import asyncio
import errno
import re
from datetime import UTC
from pathlib import Path
from types import SimpleNamespace
from zoneinfo import ZoneInfo

from skymule.cli.progress import Progress
from skymule.controller.events import Event, Level

CURSOR_UP = "\x1b[1A"


def test_an_event_has_the_sites_date_time_and_file(capsys):
    progress = Progress(Path("my site.toml"), lambda: ZoneInfo("Asia/Tokyo"), to_stderr=False)
    progress.tell(Event(86_399, Level.INFO, "[b] skymule check SITE"))
    assert capsys.readouterr().out == "1970-01-02 08:59:59  [b] skymule check 'my site.toml'\n"


def test_the_table_stays_for_the_question_and_erases_no_line_of_the_plan(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    aircraft = SimpleNamespace(
        vehicle=SimpleNamespace(position=None),
        uav=SimpleNamespace(name="uav1"),
        status={"phase": "idle", "detail": ""},
    )
    fleet = SimpleNamespace(
        airfield=SimpleNamespace(aircraft={"uav1": aircraft}),
        crews=SimpleNamespace(queues={"uav1": []}),
    )
    progress = Progress(Path(), lambda: UTC, to_stderr=False)

    async def ask():
        async with progress.showing(fleet):
            await asyncio.sleep(0)
            with progress.paused():
                print("Not served: a.")
                progress.print_aircraft(fleet)
                print("Fly?")
            progress.say("Launched.")

    asyncio.run(ask())
    _, asking, after, _ = re.split(r"Not served: a\.|Fly\?|Launched\.", capsys.readouterr().out)
    assert ("uav1" in asking, CURSOR_UP in asking + after) == (True, False)


def test_a_terminal_that_was_closed_ends_nothing(monkeypatch):
    def closed(text):
        written.append(text)
        raise OSError(errno.EIO, "Input/output error")

    async def main():
        async with progress.showing(SimpleNamespace(airfield=SimpleNamespace(aircraft={}))):
            with progress.paused():
                progress.say("Planned.")

    written, terminal = [], SimpleNamespace(write=closed, flush=lambda: None, isatty=lambda: True)
    monkeypatch.setattr("sys.stdout", terminal)
    monkeypatch.setenv("TERM", "xterm")
    progress = Progress(Path(), lambda: UTC, to_stderr=False)
    asyncio.run(main())
    assert "Planned.\n" in written


def test_an_output_that_was_closed_from_the_start_ends_nothing(monkeypatch, capfd):
    monkeypatch.setattr("sys.stdout", None)
    Progress(Path(), lambda: UTC, to_stderr=False).say("Planned.")
    assert capfd.readouterr() == ("", "")
