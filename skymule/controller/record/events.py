"""Every event, the alarms whose cause lasts, and those that nobody has acknowledged."""

import contextlib
import math
import sqlite3
from collections.abc import Collection
from typing import Any

from skymule.controller.events import Event, Events, Level
from skymule.controller.record.writer import Writer
from skymule.database import is_simulated, transaction
from skymule.errors import OperationError

_CALM_S = 3600.0
"""The same alarm, back within this time, is only a warning."""
_UNACKNOWLEDGED = "level = 'alarm' AND acknowledged_s IS NULL"
_MOST_LISTED = 100


def latest_events(
    database: sqlite3.Connection, count: int, *, passed_on_only: bool = False
) -> list[Event]:
    """Oldest first."""
    rows = database.execute(
        "SELECT time_s, level, text, uav FROM events WHERE passed_on >= ? ORDER BY id DESC LIMIT ?",
        (passed_on_only, count),
    )
    return [Event(time_s, Level(level), text, uav) for time_s, level, text, uav in rows][::-1]


def unacknowledged(database: sqlite3.Connection) -> list[dict[str, Any]]:
    """The latest alarms that nobody has acknowledged, oldest first."""
    rows = database.execute(
        f"SELECT id, time_s, uav, text FROM events WHERE {_UNACKNOWLEDGED} "
        "ORDER BY id DESC LIMIT ?",
        (_MOST_LISTED,),
    )
    return [dict(zip(("id", "time_s", "uav", "text"), row, strict=True)) for row in rows][::-1]


def acknowledge(
    database: sqlite3.Connection, alarms: Collection[int], source: str, unix_s: float
) -> str:
    """By their ids, so that one which came meanwhile is not acknowledged unseen."""
    try:
        with transaction(database):
            count = database.executemany(
                f"UPDATE events SET acknowledged_s = ? WHERE id = ? AND {_UNACKNOWLEDGED}",
                [(unix_s, number) for number in alarms],
            ).rowcount
            if count <= 0:
                return "There was no alarm to acknowledge."
            said = f"{count} alarm{'s' * (count > 1)} acknowledged."
            database.execute(
                "INSERT INTO events (time_s, level, text, passed_on) VALUES (?, ?, ?, 0)",
                (unix_s, Level.INFO, f"From {source}: {said}"),
            )
    except sqlite3.Error as error:
        raise OperationError(f"the acknowledgement cannot be stored ({error}).") from error
    return said


class EventRecord:
    def __init__(self, writer: Writer, events: Events) -> None:
        self._writer, self._events = writer, events
        self._passed_on = 0
        self._cleared_s: dict[tuple[str, str], float] = {}
        self._unstored: dict[str, bool] = {}
        """While the database cannot be written: the alarms raised and cleared meanwhile."""
        events.store = self._store

    def pass_on(self) -> None:
        """Tell the listeners of the orders that other programs have stored."""
        with contextlib.suppress(sqlite3.Error):
            for number, time_s, level, text, uav in self._writer.database.execute(
                "SELECT id, time_s, level, text, uav FROM events "
                "WHERE NOT passed_on AND id > ? ORDER BY id",
                (self._passed_on,),
            ).fetchall():
                self._passed_on = number
                # Another program does not know a simulation's time.
                when_s = self._events.clock() if is_simulated(self._writer.database) else time_s
                self._events.pass_on(Event(when_s, Level(level), text, uav))
                statement = "UPDATE events SET passed_on = 1, time_s = ? WHERE id = ?"
                self._writer.write(statement, when_s, number)

    def alarm(self, topic: str, text: str, uav: str | None = None) -> None:
        """Raised once, however often the controller restarts, until it is cleared."""
        if not self.stands(topic):
            with self._writer.together():
                flaps = (
                    self._events.clock() - self._cleared_s.get((topic, text), -math.inf) < _CALM_S
                )
                self._events.tell(Level.WARNING if flaps else Level.ALARM, text, uav)
                self._writer.write(
                    "REPLACE INTO alarms VALUES (?, ?, ?, ?, 0)",
                    topic,
                    self._events.clock(),
                    text,
                    uav,
                )
            self._unstored[topic] = True

    def failed(self, topic: str, text: str, uav: str | None = None) -> int:
        """Raises the alarm, and counts one more try against it. Returns how many there were."""
        before = self._writer.standing.alarms.get(topic)
        if before and not before.tries:  # it stood for another reason
            self.clear(topic)
        self.alarm(topic, text, uav)
        self._writer.write("UPDATE alarms SET tries = tries + 1 WHERE topic = ?", topic)
        return before.tries + 1 if before else 1

    def clear(self, topic: str) -> bool:
        """Returns whether such an alarm stood."""
        if stood := self.stands(topic):
            unix_s = self._events.clock()
            self._cleared_s = {key: s for key, s in self._cleared_s.items() if unix_s - s < _CALM_S}
            if alarm := self._writer.standing.alarms.get(topic):
                self._cleared_s[topic, alarm.text] = unix_s
            self._writer.write("DELETE FROM alarms WHERE topic = ?", topic)
            self._unstored[topic] = False
        return stood

    def stands(self, topic: str) -> bool:
        if self._unstored and not self._writer.failure:
            self._unstored.clear()
        return self._unstored.get(topic, topic in self._writer.standing.alarms)

    def _store(self, event: Event) -> None:
        self._writer.write(
            "INSERT INTO events (time_s, level, text, uav, passed_on) VALUES (?, ?, ?, ?, 1)",
            *(event.unix_s, event.level, event.text, event.uav),
        )
