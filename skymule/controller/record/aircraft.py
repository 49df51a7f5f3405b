"""What is known of each aircraft between its sorties: its phase and its battery."""

import sqlite3
from typing import NamedTuple

from skymule.controller.phase import Phase
from skymule.controller.record.writer import Writer
from skymule.site.model import Uav


class Battery(NamedTuple):
    """What flights have shown. Each field is None until one has."""

    capacity_wh: float | None = None
    usable_wh: float | None = None
    """Of a weak one: what it seems to hold, and what its aircraft's sorties are planned for."""
    ohms: float | None = None
    takes_reset: bool | None = None
    """Whether its monitor lets the counter be reset."""


def phase_of(database: sqlite3.Connection, name: str) -> tuple[Phase, str]:
    row = database.execute(
        "SELECT phase, detail FROM aircraft WHERE name = ? AND phase NOT NULL", (name,)
    ).fetchone()
    return (Phase(row[0]), row[1]) if row else (Phase.IDLE, "")


def battery_of(database: sqlite3.Connection, uav: Uav) -> Battery:
    """Another `battery_wh` in the site file means another battery."""
    row = database.execute(
        "SELECT capacity_wh, usable_wh, ohms, takes_reset FROM aircraft "
        "WHERE name = ? AND battery_wh = ?",
        (uav.name, uav.battery_wh),
    ).fetchone()
    return Battery(*row) if row else Battery()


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

    def learnt(self, uav: Uav, **facts: float | bool | None) -> None:
        """Fields of `Battery`."""
        with self._writer.together():
            self._writer.write(
                "UPDATE aircraft SET capacity_wh = NULL, usable_wh = NULL, ohms = NULL, "
                "takes_reset = NULL WHERE name = ? AND battery_wh IS NOT ?",
                *(uav.name, uav.battery_wh),
            )
            self._set(uav.name, battery_wh=uav.battery_wh, **facts)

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
