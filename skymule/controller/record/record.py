"""The running controller's hold on the database."""

import json
import sqlite3
from contextlib import AbstractContextManager

from skymule.controller.events import Events, Level
from skymule.controller.record.aircraft import AircraftRecord
from skymule.controller.record.calls import Calls
from skymule.controller.record.events import EventRecord
from skymule.controller.record.moving import PLAYED_OUT_FACT
from skymule.controller.record.past import Past
from skymule.controller.record.payloads import PayloadRecord
from skymule.controller.record.renaming import refuse_renaming_in_flight, rename
from skymule.controller.record.rounds import RoundRecord
from skymule.controller.record.site import SITE_FACT, site_in_force, site_text
from skymule.controller.record.sorties import SortieRecord
from skymule.controller.record.standing import Standing
from skymule.controller.record.urgent import UrgentOrders
from skymule.controller.record.writer import Writer
from skymule.database import fact
from skymule.site.model import Site

_DATES_FACT = "dated"


class Record:
    def __init__(self, database: sqlite3.Connection, events: Events) -> None:
        self.database, self._writer, self._events = database, Writer(database), events
        self.events = EventRecord(self._writer, events)
        self.calls = Calls(self._writer, events)
        self.aircraft = AircraftRecord(self._writer)
        self.rounds = RoundRecord(self._writer, events.clock)
        self.payloads = PayloadRecord(self._writer)
        self.past = Past(self._writer)
        self.sorties = SortieRecord(self._writer, events.clock)
        self._writer.on_failure = lambda error: events.tell(
            Level.ALARM,
            f"The database cannot be written ({error}). Launches are held until it can.",
        )

    @property
    def standing(self) -> Standing:
        return self._writer.standing

    @property
    def failure(self) -> str | None:
        """Why it is not up to date."""
        return self._writer.failure

    @property
    def ruin(self) -> sqlite3.Error | None:
        """The failure, if no waiting will cure it."""
        return self._writer.ruin

    def fail(self, error: sqlite3.Error) -> None:
        """For a read that has failed. It holds the launches, as a write would."""
        self._writer.fail(error)

    def together(self) -> AbstractContextManager[None]:
        return self._writer.together()

    def urgent_orders(self) -> UrgentOrders:
        return UrgentOrders(self._writer, self._events)

    def close(self) -> None:
        self._events.store = lambda event: None

    def set_fact(self, name: str, value: str) -> None:
        self._writer.set_fact(name, value)

    def played_out(self) -> None:
        """The run has come to its end by itself."""
        statement = "REPLACE INTO facts SELECT ?, coalesce(max(id), 0) FROM orders"
        self._writer.write(statement, PLAYED_OUT_FACT)

    def dates_of(self, site: Site, unix_s: float) -> dict[str, float]:
        """When the site file's values were true of each cluster: when it first appeared there."""
        stored = json.loads(fact(self.database, _DATES_FACT) or "{}")
        # The first release had one date for all.
        first_s = unix_s if stored else float(fact(self.database, "first_run_s") or unix_s)
        dates = {c.name: min(stored.get(c.name, first_s), unix_s) for c in site.clusters}
        if dates != stored:
            self.set_fact(_DATES_FACT, json.dumps(dates))
        return dates

    def refuse_if_untimely(self, site: Site) -> None:
        refuse_renaming_in_flight(self._writer, site_in_force(self.database) or site, site)

    def put_in_force(self, site: Site) -> None:
        with self.together():
            rename(self._writer, site_in_force(self.database) or site, site)
            self.set_fact(SITE_FACT, site_text(site))
