"""Live progress: a line for each event, and on a terminal a table of the aircraft below them."""

import asyncio
import contextlib
import sys
import time
from collections.abc import AsyncIterator, Callable, Iterator
from datetime import datetime, tzinfo
from pathlib import Path
from typing import TextIO, cast

from rich.console import Console
from rich.live import Live
from rich.table import Table
from rich.text import Text

from skymule.cli.printing import naming, print_plan, span, table, unfolded
from skymule.controller.clock import now_s
from skymule.controller.dispatch.fleet import Fleet
from skymule.controller.events import Event, Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.mission.plan import Plan

_STYLES = {Level.INFO: "", Level.SUMMARY: "", Level.WARNING: "yellow", Level.ALARM: "bold red"}
_REDRAW_S = 0.1


class _Forgiving:
    """A full disk, a closed terminal or a reader that went away must not end the supervision."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._stream.write(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self._stream.flush()


class Progress:
    def __init__(self, site_file: Path, zone: Callable[[], tzinfo], *, to_stderr: bool) -> None:
        self._site_file = site_file
        stream = sys.stderr if to_stderr else sys.stdout  # None, if it was closed from the start
        console = Console(
            file=stream and cast(TextIO, _Forgiving(stream)), stderr=to_stderr, highlight=False
        )
        self._zone, self._console = zone, unfolded(console)
        self._live = self._new_live()

    def _new_live(self) -> Live:
        """One that is started again erases as many lines as it last drew, whatever they hold."""
        return Live(
            console=self._console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )

    def say(self, text: str, style: str = "") -> None:
        self._console.print(Text(naming(self._site_file, text), style), soft_wrap=True)

    def tell(self, event: Event) -> None:
        mark = "" if event.level is Level.INFO else f"{event.level.upper()}: "
        when = datetime.fromtimestamp(event.unix_s, self._zone())
        self.say(f"{when:%Y-%m-%d %H:%M:%S}  {mark}{event.text}", _STYLES[event.level])

    @contextlib.asynccontextmanager
    async def showing(self, fleet: Fleet) -> AsyncIterator[None]:
        drawing = asyncio.create_task(self._draw(fleet))
        try:
            if self._console.is_terminal:
                self._live.start()
            yield
        finally:
            drawing.cancel()
            self._live.stop()

    @contextlib.contextmanager
    def paused(self) -> Iterator[None]:
        was_started = self._live.is_started
        self._live.stop()
        yield
        if was_started:
            self._live = self._new_live()
            self._live.start()

    def print_plan(self, plan: Plan) -> None:
        print_plan(plan, self._console)

    def print_aircraft(self, fleet: Fleet) -> None:
        """Once, for a question, whose answer a table that is redrawn would erase."""
        if self._console.is_terminal:
            self._console.print("", _table(fleet))

    async def _draw(self, fleet: Fleet) -> None:
        drawn_at = 0.0
        while self._console.is_terminal:
            if self._live.is_started and time.monotonic() - drawn_at > _REDRAW_S:
                self._live.update(_table(fleet), refresh=True)
                drawn_at = time.monotonic()
            await asyncio.sleep(0.5)


def _table(fleet: Fleet) -> Table:
    rows = [
        _row(aircraft, len(fleet.crews.queues[name]))
        for name, aircraft in fleet.airfield.aircraft.items()
    ]
    return table(("aircraft", "doing", "from pad", "battery", "sorties in hand", "heard"), rows)


def _row(aircraft: Aircraft, sorties: int) -> tuple[object, ...]:
    vehicle, uav = aircraft.vehicle, aircraft.uav
    status = aircraft.status
    doing = ": ".join(filter(None, (status["phase"], status["detail"])))
    if vehicle.position is None:
        return uav.name, doing, None, None, sorties, "not yet"
    share = (status["left_wh"] or 0) / uav.battery_wh
    heard = "now" if vehicle.is_fresh() else f"{span(now_s() - vehicle.heard_s())} ago"
    return uav.name, doing, f"{aircraft.off_pad_m:.0f} m", f"{share:.0%}", sorties, heard
