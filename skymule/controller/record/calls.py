"""Each time that an aircraft, a cluster or the site could not go on without a person."""

import math
import sqlite3
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

from skymule.controller import stops
from skymule.controller.clock import now_s, span_in_words
from skymule.controller.events import Events, Level
from skymule.controller.record.standing import Alarm, Standing
from skymule.controller.record.writer import Writer

_LOOK_EVERY_S = 60.0
_CAUGHT_UP_S = 600.0
"""After a start, by when the stops that ended while it was off have been cleared."""


class _Stopped(NamedTuple):
    subject: str
    stop: stops.Stop
    alarm: Alarm


def calls_since(database: sqlite3.Connection, unix_s: float) -> list[dict[str, Any]]:
    rows = database.execute(
        "SELECT time_s, uav, cause, needs FROM calls WHERE time_s >= ? ORDER BY id", (unix_s,)
    )
    return [
        {
            "time": datetime.fromtimestamp(time_s, UTC).isoformat(timespec="seconds"),
            "uav": uav,
            "cause": cause,
            "needs": needs,
        }
        for time_s, uav, cause, needs in rows
    ]


class Calls:
    """One call covers all that follows from a fault, until nothing stops its subject any more."""

    def __init__(self, writer: Writer, events: Events) -> None:
        self._writer, self._events = writer, events
        self._seen: Standing | None = None
        self._began_s = self._looked_s = math.inf
        self._since_s: dict[tuple[str, str], float] = {}
        """When each stop began, on a clock that does not jump."""
        rows = writer.database.execute("SELECT subject FROM calls WHERE ended_s IS NULL")
        self._called = {subject for (subject,) in rows}

    def look(self) -> None:
        """Once a second."""
        writer, standing = self._writer, self._writer.standing
        self._began_s = min(self._began_s, now_s())
        is_due = standing != self._seen or now_s() - self._looked_s > _LOOK_EVERY_S
        if not is_due:
            return
        self._seen, self._looked_s, stopped = standing, now_s(), list(self._stopped(standing))
        self._since_s = {
            (subject, stop.topic): self._since_s.get(
                (subject, stop.topic), now_s() - (self._events.clock() - alarm.raised_s)
            )
            for subject, stop, alarm in stopped
        }
        for subject in self._called - {each.subject for each in stopped}:
            self._called.remove(subject)
            statement = "UPDATE calls SET ended_s = ? WHERE subject = ? AND ended_s IS NULL"
            writer.write(statement, self._events.clock(), subject)
        for each in stopped:
            if each.subject not in self._called and self._calls(each, standing):
                self._called.add(each.subject)

    def _calls(self, stopped: _Stopped, standing: Standing) -> bool:
        (subject, stop, alarm), unix_s = stopped, self._events.clock()
        if (call := stop.call) is None or alarm.tries < call.after_tries:
            return False
        has_caught_up = now_s() - self._began_s > _CAUGHT_UP_S
        lasted_s = max(now_s() - self._since_s[subject, stop.topic], 0)
        if call.after_s and not (has_caught_up and lasted_s >= call.after_s):
            return False
        if (uav := alarm.uav) and uav in standing.grounded and not standing.needs_a_person(uav):
            return False  # the operator has it in hand
        with self._writer.together():
            self._writer.write(
                "INSERT INTO calls (time_s, subject, uav, cause, needs) VALUES (?, ?, ?, ?, ?)",
                *(unix_s, subject, alarm.uav, alarm.text, call.needs),
            )
            if call.after_s or call.after_tries:  # else its own alarm has just been sent
                who = "go there" if call.needs is stops.Needs.VISIT else "see to it"
                text = f"Somebody must {who}, since this has lasted {span_in_words(lasted_s)}"
                text += f": {alarm.text}" + " Ground it before you go near." * bool(alarm.uav)
                self._events.tell(Level.ALARM, text, alarm.uav)
        return True

    def _stopped(self, standing: Standing) -> Iterator[_Stopped]:
        if failure := self._writer.failure:  # so no alarm of it is stored
            alarm = Alarm(self._events.clock(), f"Launches are held: {failure}.", None)
            yield _Stopped(stops.DISK.topic, stops.DISK, alarm)
        for uav, reason in standing.grounded.items():
            if stop := stops.stop_of(standing.grounded_by(uav) or ""):
                query = "SELECT ended_s FROM sorties WHERE uav = ? ORDER BY id DESC"
                (ended_s,) = self._writer.database.execute(query, (uav,)).fetchone() or (None,)
                alarm = Alarm(ended_s or self._events.clock(), f"{uav} {reason}.", uav)
                yield _Stopped(f"aircraft {uav}", stop, alarm)
        for topic, alarm in standing.alarms.items():
            if (stop := stops.stop_of(topic)) in stops.OF_A_CLUSTER:
                yield _Stopped(f"cluster{topic.removeprefix(stop.topic)}", stop, alarm)
            elif stop:
                yield _Stopped(f"aircraft {alarm.uav}" if alarm.uav else topic, stop, alarm)
