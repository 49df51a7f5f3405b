"""Tables and JSON. Users' text is never read as markup."""

import contextlib
import json
import os
import re
import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from skymule.mission.strategy import Strategy

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

    from skymule.mission.plan import Plan


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def warn(text: str) -> None:
    with contextlib.suppress(OSError):  # a full disk must not end a flight's supervision
        print(text, file=sys.stderr)


def naming(site_file: Path, text: str) -> str:
    """With the file's own name in each command that the text advises."""
    return re.sub(r"(skymule \w+) SITE\b", lambda m: f"{m[1]} {shlex.quote(str(site_file))}", text)


def span(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    if seconds < 5400:
        return f"{seconds / 60:.1f} min"
    return f"{seconds / 3600:.1f} h" if seconds < 172_800 else f"{seconds / 86400:.1f} days"


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    from rich.table import Table
    from rich.text import Text

    built = Table(box=None, pad_edge=False)
    for heading in headings:
        built.add_column(heading, overflow="fold")
    for row in rows:
        built.add_row(*(Text("-" if value is None else str(value)) for value in row))
    return built


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich.console import Console

    unfolded(Console()).print(table(headings, rows))


def unfolded(console: "Console") -> "Console":
    """A file or a pipe has no width for a table to be squeezed into."""
    if not console.is_terminal:
        console.width = 160
    return console


def print_plan(plan: "Plan", console: "Console | None" = None) -> None:
    from rich.console import Console
    from rich.text import Text

    rows = [
        (
            s.uav.name,
            span(s.start_s),
            span(s.track.duration_s),
            f"{s.track.energy_wh:.0f} Wh",
            ", ".join(s.clusters),
        )
        for s in plan.sorties
    ]
    console = console or unfolded(Console())
    console.print(table(("aircraft", "launch", "flight", "energy", "clusters"), rows))
    lines = [f"Not served: {each.cluster}: {each.reason}." for each in plan.unserved]
    lines += [f"Warning: {warning}." for warning in plan.warnings]
    count = len(plan.sorties)
    lines.append(f"Planned: {count} sortie{'s' * (count != 1)} in {span(plan.round_s)}.")
    if plan.strategy is not Strategy.FLEET:
        lines.append(f"The strategy is {plan.strategy}, with a utility of {plan.utility:.3f} kB/s.")
    console.print(Text("\n".join(lines)), soft_wrap=True)


def confirmed(question: str) -> bool | None:
    """Anything but a yes is a no. None if the input has ended, or this is a background job."""
    if sys.platform != "win32" and os.isatty(0):  # what was typed earlier is no answer to this
        import termios

        with contextlib.suppress(OSError):
            if os.tcgetpgrp(0) != os.getpgrp():
                return None
        with contextlib.suppress(termios.error):
            termios.tcflush(0, termios.TCIFLUSH)
    try:
        print(f"{question} [y/N] ", end="", file=sys.stderr, flush=True)
        # Not through sys.stdin, whose lock a waiting thread would still hold at the exit.
        answer = os.read(0, 1024)
    except OSError:
        return None
    return answer.strip().lower() in (b"y", b"yes") if answer else None
