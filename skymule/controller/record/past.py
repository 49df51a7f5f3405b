"""What the dispatcher learns from the past: failed visits, orders carried out, flyable hours."""

import sqlite3
from collections import defaultdict

from skymule.controller.phase import Outcome
from skymule.controller.record.standing import Sent
from skymule.controller.record.writer import Writer
from skymule.controller.stops import STEEP
from skymule.dispatch.situation import ENOUGH_TO_JUDGE_S, LATELY_S, Setback
from skymule.telemetry.report_store import AHEAD_S, MOST_REDATED_S
from skymule.weather.series import DAY_S, HOUR_S

_SETBACKS_FOR_S = 60 * DAY_S
_TELLING_J = 1.0


class Past:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._db = writer, writer.database

    def setbacks(self, unix_s: float) -> dict[str, list[Setback]]:
        """Each cluster's, since it was last served. An operator's recall is not the cluster's."""
        found = defaultdict[str, list[Setback]](list)
        for name, ended_s, served_s, no_charge, delivered_j, by_order in self._db.execute(
            "SELECT cluster, ended_s, served_s, took_no_charge, delivered_j, recalled OR paused_s "
            "FROM sorties JOIN visits ON sortie = id "
            "WHERE ended_s BETWEEN ? AND ? AND outcome != ? ORDER BY id",
            (unix_s - _SETBACKS_FOR_S, unix_s, Outcome.NOT_LAUNCHED),
        ):
            if no_charge or (served_s is None and not by_order):
                is_steep = STEEP.of(name) in self._writer.standing.alarms
                found[name].append(Setback(ended_s, bool(no_charge), is_steep))
            elif served_s is not None:  # only a report shows that it takes charge again
                charged = (delivered_j or 0) > _TELLING_J
                found[name] = [each for each in found[name] if each.took_no_charge and not charged]
        return {name: setbacks for name, setbacks in found.items() if setbacks}

    def take_back_the_future(self, unix_s: float) -> None:
        """The clock has gone back. A visit that it dated too late would count a second time."""
        (last_s,) = self._db.execute(
            "SELECT max(ended_s) FROM sorties WHERE ended_s < ?", (unix_s + MOST_REDATED_S,)
        ).fetchone()
        if last_s is None or last_s < unix_s + AHEAD_S:
            return
        late, values = "ended_s > ?2 AND ended_s <= ?3", (last_s - unix_s, unix_s, last_s)
        with self._writer.together():
            self._writer.write(
                "UPDATE visits SET served_s = served_s - ?1, arrives_s = arrives_s - ?1, "
                f"leaves_s = leaves_s - ?1 WHERE sortie IN (SELECT id FROM sorties WHERE {late})",
                *values,
            )
            self._writer.write(
                "UPDATE sorties SET launched_s = launched_s - ?1, ended_s = ended_s - ?1 "
                f"WHERE {late}",
                *values,
            )

    def was_tried(self, order: Sent) -> bool:
        found = self._db.execute(
            "SELECT 1 FROM sorties JOIN visits ON sortie = id "
            "WHERE round >= ? AND cluster = ? AND outcome != ?",
            (order.round, order.cluster, Outcome.NOT_LAUNCHED),
        )
        return bool(found.fetchone())

    def is_carried_out(self, order: Sent) -> bool:
        found = self._db.execute(
            "SELECT 1 FROM sorties JOIN visits ON sortie = id WHERE round >= ? AND cluster = ? "
            "AND served_s NOT NULL AND outcome NOT IN (?, ?)",
            (order.round, order.cluster, *(each for each in Outcome if each.loses_the_data)),
        )
        return bool(found.fetchone())

    def note_weather(self, unix_s: float, *, is_fine: bool) -> None:
        """Now and then, within the flying hours."""
        self._writer.write(
            "INSERT INTO flying_hours VALUES (?, 1, ?) "
            "ON CONFLICT DO UPDATE SET looks = looks + 1, fine = fine + excluded.fine",
            *(unix_s // HOUR_S, is_fine),
        )

    def flyable_lately(self, unix_s: float) -> float | None:
        first_hour, share = self._db.execute(
            "SELECT min(hour), avg(1.0 * fine / looks) FROM flying_hours "
            "WHERE hour BETWEEN ? AND ?",
            ((unix_s - LATELY_S) // HOUR_S, unix_s // HOUR_S),
        ).fetchone()
        is_enough = share is not None and unix_s - first_hour * HOUR_S > ENOUGH_TO_JUDGE_S
        return float(share) if is_enough else None


def sorties_since(database: sqlite3.Connection, unix_s: float) -> tuple[int, int]:
    """How many were flown, and how many visits they made."""
    sorties, visits = database.execute(
        "SELECT count(DISTINCT id), count(served_s) FROM sorties JOIN visits ON sortie = id "
        "WHERE launched_s > ? AND outcome IS NOT ?",
        (unix_s, Outcome.NOT_LAUNCHED),
    ).fetchone()
    return sorties, visits
