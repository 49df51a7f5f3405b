"""What is known of each aircraft between its sorties: its phase and its battery."""

import json
import sqlite3
from dataclasses import fields, replace
from typing import NamedTuple

from skymule.controller.phase import Phase
from skymule.controller.record.writer import Writer
from skymule.energy.battery import Health
from skymule.energy.consumption import Draw
from skymule.energy.endurance import derated_wh
from skymule.site.model import Uav

_OLD_SPREAD = 0.2
"""Of a capacity that was stored without one."""


class Battery(NamedTuple):
    """What an aircraft's flights have shown."""

    health: Health
    draw: Draw
    usable_wh: float
    """What its sorties are planned for, in place of `battery_wh`."""
    learnt_s: float = 0.0
    shortfalls: int = 0
    """How many sorties in a row have run short of energy."""
    takes_reset: bool | None = None
    """Whether its monitor lets the counter be reset."""


def phase_of(database: sqlite3.Connection, name: str) -> tuple[Phase, str]:
    row = database.execute(
        "SELECT phase, detail FROM aircraft WHERE name = ? AND phase NOT NULL", (name,)
    ).fetchone()
    return (Phase(row[0]), row[1]) if row else (Phase.IDLE, "")


def battery_of(database: sqlite3.Connection, uav: Uav) -> Battery:
    """Another `battery_wh` in the site file means another battery, and other powers a new fit."""
    cursor = database.execute("SELECT * FROM aircraft WHERE name = ?", (uav.name,))
    cursor.row_factory = sqlite3.Row
    row, health, draw = cursor.fetchone(), Health.unknown(uav), Draw()
    if row and row["powers"] == _powers(uav):
        draw = Draw(**json.loads(row["draw"]))
    if not row or row["battery_wh"] != uav.battery_wh:
        return Battery(health, draw, derated_wh(uav, uav.battery_wh, draw))
    if row["ohms_spread"]:
        health = Health(*(row[field.name] for field in fields(Health)))
    elif row["capacity_wh"]:
        health = replace(health, capacity_wh=row["capacity_wh"], capacity_spread=_OLD_SPREAD)
    usable = row["usable_wh"] or uav.battery_wh
    if row["powers"] not in (None, _powers(uav)):
        usable = derated_wh(uav, health.capacity_wh, draw)
    takes_reset = None if row["takes_reset"] is None else bool(row["takes_reset"])
    return Battery(health, draw, usable, row["learnt_s"] or 0, row["shortfalls"] or 0, takes_reset)


def _powers(uav: Uav) -> str:
    return json.dumps([uav.hover_w, uav.cruise_w, uav.climb_w, uav.measured_at_m])


def is_pad_open(database: sqlite3.Connection, name: str) -> bool:
    """Also if the record cannot tell, since shutting a pad is safe to repeat."""
    try:
        query = "SELECT 1 FROM aircraft WHERE name = ? AND pad_open"
        return bool(database.execute(query, (name,)).fetchone())
    except sqlite3.Error:
        return True


def wear_of(database: sqlite3.Connection, uav: Uav) -> tuple[int, float, float]:
    """Its sorties, their hours, and the full cycles of its present battery."""
    sorties, seconds, used_wh = database.execute(
        # A landing that the controller learnt of late must not count as time flown.
        "SELECT count(*), total(min(ended_s - launched_s, planned_s * 1.1 + paused_s + 60)), "
        "total(used_wh * (id > (SELECT total(battery_since) FROM aircraft WHERE name = :name))) "
        "FROM sorties WHERE uav = :name AND outcome != 'not launched'",
        {"name": uav.name},
    ).fetchone()
    return sorties, seconds / 3600, used_wh / uav.battery_wh


class AircraftRecord:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    def entered(self, name: str, phase: Phase, detail: str) -> None:
        self._set(name, phase=phase, detail=detail)

    def learnt(self, uav: Uav, battery: Battery) -> None:
        self._set(
            uav.name,
            battery_wh=uav.battery_wh,
            usable_wh=battery.usable_wh if battery.usable_wh < uav.battery_wh else None,
            powers=_powers(uav),
            draw=json.dumps(vars(battery.draw)),
            learnt_s=battery.learnt_s,
            shortfalls=battery.shortfalls,
            takes_reset=battery.takes_reset,
            **vars(battery.health),
        )

    def set_pad_open(self, name: str, *, is_open: bool) -> None:
        self._set(name, pad_open=is_open)

    def unbench(self, name: str) -> None:
        self._set(name, benched=None)

    def bench(self, name: str, reason: str) -> None:
        self._set(name, benched=reason)

    def unbench_all(self) -> None:
        self._writer.write("UPDATE aircraft SET benched = NULL WHERE benched NOT NULL")

    def _set(self, name: str, **columns: object) -> None:
        self._writer.write(
            f"INSERT INTO aircraft (name, {', '.join(columns)}) VALUES (?{', ?' * len(columns)}) "
            f"ON CONFLICT DO UPDATE SET {', '.join(f'{c} = excluded.{c}' for c in columns)}",
            *(name, *columns.values()),
        )
