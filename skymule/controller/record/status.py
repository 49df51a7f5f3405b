"""The state of a site, from its database alone, for `skymule status` and the console."""

import sqlite3
from typing import Any

from skymule.controller.record.aircraft import battery_of, phase_of, wear_of
from skymule.controller.record.events import latest_events, unacknowledged
from skymule.controller.record.site import site_from_text
from skymule.controller.record.standing import Standing
from skymule.database import is_simulated
from skymule.site.model import Site, Uav


def status_of(
    database: sqlite3.Connection, site: Site, *, running: bool, events: int = 0
) -> dict[str, Any]:
    """With no controller running, a flying aircraft's phase is the last that was known."""
    standing = Standing.read(database)
    return {
        "format": 1,
        "site": site.name,
        "timezone": site.flight.timezone,
        "running": running,
        "simulated": is_simulated(database),
        "held": standing.held,
        "aircraft": [_aircraft(database, standing, uav) for uav in fleet_of(database, site)],
        "clusters": _clusters(database, standing, site),
        "alarms": [
            {"time_s": alarm.raised_s, "uav": alarm.uav, "text": alarm.text}
            for alarm in standing.alarms.values()
        ],
        "unacknowledged": unacknowledged(database),
        "events": [
            {"time_s": event.unix_s, "level": event.level, "uav": event.uav, "text": event.text}
            for event in latest_events(database, events)
        ],
    }


def fleet_of(database: sqlite3.Connection, site: Site) -> list[Uav]:
    """The site's aircraft, and any that has been taken out of it while in the air."""
    uavs = {uav.name: uav for uav in site.uavs}
    for name, text in database.execute(
        "SELECT uav, site FROM sorties WHERE ended_s IS NULL AND site NOT NULL"
    ):
        if name not in uavs:
            uavs[name] = site_from_text(text).uavs[0]
    return list(uavs.values())


def _aircraft(database: sqlite3.Connection, standing: Standing, uav: Uav) -> dict[str, Any]:
    phase, detail = standing.shown(uav.name, *phase_of(database, uav.name))
    flight, usable_wh = standing.in_flight.get(uav.name), battery_of(database, uav).usable_wh
    sorties, hours, cycles = wear_of(database, uav)
    return {
        "name": uav.name,
        "phase": phase,
        "detail": detail,
        "grounded": standing.grounded.get(uav.name),
        "order": flight and (flight.ordered or ("recall" if flight.recalled else None)),
        "battery_wh": uav.battery_wh,
        "usable_wh": round(usable_wh, 1),
        "sorties": sorties,
        "hours": round(hours, 2),
        "cycles": round(cycles, 2),
    }


def _clusters(database: sqlite3.Connection, standing: Standing, site: Site) -> list[dict[str, Any]]:
    sent = {order.cluster: order for order in standing.sent}
    unserved = dict(database.execute("SELECT cluster, reason FROM unserved"))
    served_s = dict(database.execute("SELECT cluster, max(served_s) FROM visits GROUP BY cluster"))
    coming = dict(
        database.execute(
            "SELECT cluster, uav FROM sorties JOIN visits ON sortie = id "
            "WHERE ended_s IS NULL AND served_s IS NULL AND reason IS NULL"
        )
    )
    return [
        {
            "name": name,
            "skipped": name in standing.skipped,
            "sent": name in sent,
            "sent_uav": sent[name].uav if name in sent else None,
            "coming": coming.get(name),
            "served_s": served_s.get(name),
            "unserved": unserved.get(name),
        }
        for name in (cluster.name for cluster in site.clusters)
    ]
