"""The season so far, from the database: each day's sorties, and a cluster's reports."""

import sqlite3
from collections import defaultdict
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Any

import numpy as np

from skymule.controller.phase import Outcome
from skymule.site.model import Cluster
from skymule.telemetry.estimates import Stored
from skymule.telemetry.report_store import ReportStore

_SAMPLES = 300


def days_flown(database: sqlite3.Connection, zone: tzinfo) -> list[dict[str, Any]]:
    """Newest first. A sortie belongs to the local day of its launch."""
    outcomes = defaultdict[date, list[str | None]](list)
    for launched_s, outcome in database.execute("SELECT launched_s, outcome FROM sorties"):
        outcomes[datetime.fromtimestamp(launched_s, zone).date()].append(outcome)
    return [
        {"day": str(day), "sorties": len(own), "completed": own.count(Outcome.COMPLETED)}
        for day, own in sorted(outcomes.items(), reverse=True)
    ]


def sorties_on(database: sqlite3.Connection, day: date, zone: tzinfo) -> list[dict[str, Any]]:
    start = datetime.combine(day, time(), zone)
    cursor = database.execute(
        "SELECT id AS number, uav, coalesce(outcome, 'flying') AS state, reason, "
        "launched_s AS start_s, ended_s AS end_s, planned_s, planned_wh, "
        "ended_s - launched_s AS flown_s, used_wh "
        "FROM sorties WHERE launched_s >= ? AND launched_s < ? ORDER BY id",
        (start.timestamp(), (start + timedelta(days=1)).timestamp()),
    )
    cursor.row_factory = sqlite3.Row
    sorties = [dict(row) for row in cursor.fetchall()]
    for sortie in sorties:
        visits = database.execute(
            "SELECT cluster, served_s FROM visits WHERE sortie = ? ORDER BY position",
            (sortie["number"],),
        ).fetchall()
        sortie["clusters"] = [name for name, _ in visits]
        sortie["served"] = [name for name, served_s in visits if served_s is not None]
    return sorties


def reports_between(
    database: sqlite3.Connection, cluster: Cluster, start_s: float, end_s: float
) -> list[Stored]:
    """A few hundred, evenly spread, and the last before each visit, which is the lowest."""
    (first_s,) = database.execute(
        "SELECT min(taken_s) FROM reports WHERE cluster = ? AND taken_s >= ?",
        (cluster.radio_id, start_s),
    ).fetchone()
    if first_s is None:
        return []
    store = ReportStore(database)
    times_s = np.linspace(first_s, end_s, _SAMPLES).tolist()
    times_s += [stay.start_s for stay in store.stays(cluster.name, first_s)]
    found = {
        stored.taken_s: stored
        for time_s in times_s
        for stored in store.latest(cluster.radio_id, 1, time_s)
    }
    return [found[taken_s] for taken_s in sorted(found) if start_s <= taken_s <= end_s]


def standing_orders(database: sqlite3.Connection) -> list[dict[str, Any]]:
    """An order that is given again has a new `id`."""
    rows = database.execute(
        "SELECT max(id), what, uav, cluster FROM orders WHERE stands GROUP BY what, uav, cluster"
    )
    return [dict(zip(("id", "what", "uav", "cluster"), row, strict=True)) for row in rows]
