"""Each sortie as it was launched, and all that is learnt of it, so that a restart can carry on.

A launch is stored before the aircraft is armed, and does not happen unless that succeeds.
"""

import json
import sqlite3
from collections.abc import Callable, Iterator
from dataclasses import astuple, replace
from typing import Any

from skymule.controller.clock import Clock
from skymule.controller.jobs import Ending, Job, Launch
from skymule.controller.phase import Outcome
from skymule.controller.record.notes import items_from_text
from skymule.controller.record.site import site_from_text, site_text
from skymule.controller.record.standing import Standing
from skymule.controller.record.writer import Writer
from skymule.database import fact, transaction
from skymule.energy.failsafes import Failsafes
from skymule.errors import InputError
from skymule.mission.files.plan_folder import sortie_note
from skymule.mission.plan import Sortie, Visit
from skymule.mission.prediction.separation import DRIFT
from skymule.mission.prediction.track import predict
from skymule.site.geodesy import Map
from skymule.site.model import Site
from skymule.telemetry.briefing.contents import Wait

_DATING_S = 2.0
"""Carried reports are dated to the second, and one from just after a stay must count as such."""


def flight_topic(launch: Launch, topic: str = "") -> str:
    """Alarms with such a topic end with their sortie."""
    return f"sortie {launch.id} {topic}"


class SortieRecord:
    def __init__(self, writer: Writer, clock: Clock) -> None:
        self.on_entry: list[Callable[[str, dict[str, Any]], None]] = []
        """Told of each launch, visit and ending, so that the log can hold them too."""
        self._writer, self._db, self._clock = writer, writer.database, clock

    def launching(
        self, launch: Launch, site: Site, round_id: int, objection: Callable[[], bool]
    ) -> bool:
        """Store it, unless there is an objection. No order can come between the two."""
        job, sortie = launch.job, launch.job.sortie
        clusters = tuple(cluster for cluster in site.clusters if cluster.name in sortie.clusters)
        own: dict[str, object] = {"uavs": (launch.uav,), "clusters": clusters, "flight": job.flight}
        own |= {"no_fly": (), "operating_area": None, "landing_places": ()}
        columns = {
            "round": round_id,
            "uav": launch.uav.name,
            "site": site_text(site.model_copy(update=own)),
            "items": json.dumps([astuple(item) for item in sortie.items], separators=(",", ":")),
            "failsafes": _failsafes_text(launch),
            "launched_s": launch.unix_s,
            "volts": launch.volts,
            "counter_wh": launch.counter_wh,
            "uptime_s": launch.uptime_s,
            "planned_s": sortie.track.duration_s,
            "planned_wh": sortie.track.energy_wh,
        }
        try:
            with transaction(self._db):
                if objection():
                    return False
                (launch.id,) = self._db.execute(
                    f"INSERT INTO sorties ({', '.join(columns)}) "
                    f"VALUES ({', '.join('?' * len(columns))}) RETURNING id",
                    tuple(columns.values()),
                ).fetchone()
                self._db.executemany(
                    "INSERT INTO visits (sortie, position, cluster, share, planned_j, arrives_s, "
                    "leaves_s) VALUES (?, ?, ?, ?, ?, ?, ?)",
                    _visit_rows(launch),
                )
                speedup = _speedup_fact(launch.uav.name), str(launch.top_speedup)
                self._db.execute("REPLACE INTO facts VALUES (?, ?)", speedup)
        except sqlite3.Error as error:
            self._writer.fail(error)
            return False
        self._announce("launch", launch, launched_s=launch.unix_s, **sortie_note(sortie))
        return True

    def update(self, launch: Launch) -> None:
        self._writer.write(
            "UPDATE sorties SET reason = ?, flew = ?, was_short = ?, taken_over = ?, "
            "paused_at_s = ?, paused_s = ?, failsafes = ? WHERE id = ?",
            *(launch.cut_short, launch.flew, launch.was_short, launch.taken_over),
            *(launch.paused_at_s, launch.paused_s, _failsafes_text(launch), launch.id),
        )

    def waits(self, launch: Launch) -> None:
        assert launch.wait
        self._writer.set_fact(_wait_fact(launch.id), launch.wait.model_dump_json())

    def drop_order(self, launch: Launch, what: str) -> None:
        """A pause is over, or an order to land has lapsed. Any later order is left standing."""
        statement = "UPDATE sorties SET ordered = NULL WHERE id = ? AND ordered = ?"
        self._writer.write(statement, launch.id, what)

        def dropped(standing: Standing) -> Standing:
            flights = {
                name: f._replace(ordered=None) if (f.sortie, f.ordered) == (launch.id, what) else f
                for name, f in standing.in_flight.items()
            }
            return replace(standing, in_flight=flights)

        self._writer.foresee(dropped)

    def served(self, launch: Launch, position: int, done: float = 1.0) -> None:
        """`done` is the part of the visit's work that it did."""
        statement = (
            "UPDATE visits SET served_s = ?1, share = share * ?2, planned_j = planned_j * ?2, "
            "delivered_j = NULL WHERE sortie = ?3 AND position = ?4 AND served_s IS NULL"
        )
        # Out of range, a visit is learnt of long after. It is dated as early as it can have ended.
        stay = launch.job.sortie.track.stays[position]
        served_s = min(self._clock(), launch.unix_s + launch.paused_s + stay.end_s * (1 - DRIFT))
        self._writer.write(statement, served_s, done, launch.id, position)
        self._announce("visit", launch, position=position, served_s=served_s)

    def stayed(self, launch: Launch, position: int, began_s: float, stay_s: float) -> None:
        """Its true times, from the launch. Reports from its second half include what it did."""
        leaves_s = min(launch.unix_s + began_s + stay_s - _DATING_S, self._clock())
        arrives_s = max(leaves_s - stay_s, launch.unix_s)
        self._writer.write(
            "UPDATE visits SET arrives_s = ?1, leaves_s = ?2, "
            "served_s = iif(served_s NOT NULL, (?1 + ?2) / 2, NULL) "
            "WHERE sortie = ?3 AND position = ?4",
            *((arrives_s, leaves_s) if stay_s or position in launch.served else (None, None)),
            *(launch.id, position),
        )

    def planned_j(self, launch: Launch) -> list[float]:
        rows = self._db.execute(
            "SELECT planned_j FROM visits WHERE sortie = ? ORDER BY position", (launch.id,)
        )
        return [joules for (joules,) in rows]

    def took_no_charge(self, launch: Launch, position: int, gained_j: float) -> None:
        self._writer.write(
            "UPDATE visits SET delivered_j = ?, took_no_charge = 1 "
            "WHERE sortie = ? AND position = ?",
            *(gained_j, launch.id, position),
        )

    def missed(self, launch: Launch, position: int) -> None:
        statement = "UPDATE visits SET delivered_j = 0 WHERE sortie = ? AND position = ?"
        self._writer.write(statement, launch.id, position)

    def ended(self, launch: Launch, ending: Ending) -> None:
        write = self._writer.write
        with self._writer.together():
            if ending.outcome.needs_a_person:
                reason = f"{ending.outcome}: {ending.reason}"
                write("REPLACE INTO grounded VALUES (?, ?)", launch.uav.name, reason)
            elif self._writer.standing.grounded_by(launch.uav.name) is Outcome.LOST:
                write("DELETE FROM grounded WHERE uav = ?", launch.uav.name)
                write(
                    "INSERT OR IGNORE INTO grounded SELECT uav, ? FROM orders "
                    "WHERE stands AND uav = ? AND what IN ('ground', 'recall', 'land')",
                    *("taken out of service by the operator", launch.uav.name),
                )
            if ending.outcome is Outcome.NOT_LAUNCHED:
                write(
                    "INSERT OR IGNORE INTO grounded SELECT uav, ? FROM sorties "
                    "WHERE id = ? AND ordered = 'pause'",
                    *("paused by the operator before it left its pad", launch.id),
                )
            write(
                "UPDATE sorties SET ended_s = ?, outcome = ?, reason = ?, used_wh = ? WHERE id = ?",
                *(self._clock(), ending.outcome, ending.reason, ending.used_wh, launch.id),
            )
            write("DELETE FROM alarms WHERE topic LIKE ?", flight_topic(launch, "%"))
            write("DELETE FROM facts WHERE name = ?", _wait_fact(launch.id))
        self._announce(
            "ending", launch, outcome=ending.outcome, reason=ending.reason, used_wh=ending.used_wh
        )

    def reopen(self, uav: str, site: Site, flat: Map) -> Launch | None:
        """The sortie on which an aircraft was lost. It stays grounded until that ends anew."""
        cursor = self._db.execute("SELECT * FROM sorties WHERE uav = ? ORDER BY id DESC", (uav,))
        cursor.row_factory = sqlite3.Row
        row = cursor.fetchone()
        if not (row and row["site"] and row["outcome"] == Outcome.LOST):
            return None
        launch = self._launch(row, site, flat)
        launch.cut_short = "it was not heard until long after it was due"
        statement = "UPDATE sorties SET ended_s = NULL, outcome = NULL, reason = ? WHERE id = ?"
        self._writer.write(statement, launch.cut_short, launch.id)
        return launch

    def last_landing(self, uav: str) -> tuple[float, float] | None:
        """How long ago an aircraft's last flight ended, and the energy that it took."""
        row = self._db.execute(
            "SELECT ended_s, used_wh FROM sorties WHERE uav = ? AND outcome != ? ORDER BY id DESC",
            (uav, Outcome.NOT_LAUNCHED),
        ).fetchone()
        return (max(self._clock() - row[0], 0), row[1]) if row else None

    def armed_s(self, uav: str, within_s: float) -> float:
        """By the plans of the sorties that it has launched on lately."""
        query = "SELECT total(planned_s) FROM sorties WHERE uav = ? AND launched_s > ? AND flew"
        return float(self._db.execute(query, (uav, self._clock() - within_s)).fetchone()[0])

    def in_the_air(self, site: Site, flat: Map) -> list[Launch]:
        """`site` stands in where the first release did not store a sortie's own."""
        cursor = self._db.execute("SELECT * FROM sorties WHERE ended_s IS NULL")
        cursor.row_factory = sqlite3.Row
        return [self._launch(row, site, flat) for row in cursor.fetchall()]

    def _launch(self, row: sqlite3.Row, site: Site, flat: Map) -> Launch:
        site, name = site_from_text(row["site"]) if row["site"] else site, row["uav"]
        stays = self._db.execute(
            "SELECT cluster, share, served_s, delivered_j FROM visits "
            "WHERE sortie = ? ORDER BY position",
            (row["id"],),
        ).fetchall()
        uavs, clusters = {u.name: u for u in site.uavs}, {c.name: c for c in site.clusters}
        if missing := ({name} - uavs.keys()) | ({stay[0] for stay in stays} - clusters.keys()):
            raise _changed(name, f"{missing.pop()!r} is no longer in the site file")
        items = items_from_text(row["items"])
        track = predict(items, uavs[name], site.flight, flat)
        if len(track.stays) != len(stays):
            raise _changed(name, "the site file gives it another charger")
        visits = tuple(Visit(clusters[cluster], share) for cluster, share, *_ in stays)
        sortie, shares = Sortie(uavs[name], visits, items, track), tuple(v.share for v in visits)
        wait = fact(self._db, _wait_fact(row["id"]))
        return Launch(
            Job(sortie, shares, 0, site.flight, row["round"], launched=True),
            uavs[name],
            unix_s=row["launched_s"],
            failsafes=Failsafes(**json.loads(row["failsafes"])) if row["failsafes"] else None,
            served={position for position, stay in enumerate(stays) if stay[2] is not None},
            missed={position for position, stay in enumerate(stays) if stay[2:] == (None, 0)},
            cut_short=row["reason"],
            wait=Wait.model_validate_json(wait) if wait else None,
            top_speedup=float(fact(self._db, _speedup_fact(name)) or 1),
            **{key: row[key] for key in ("id", "volts", "counter_wh", "uptime_s")},
            **{key: row[key] for key in ("flew", "was_short", "taken_over")},
            **{key: row[key] for key in ("paused_at_s", "paused_s")},
        )

    def _announce(self, kind: str, launch: Launch, **content: object) -> None:
        for listener in self.on_entry:
            listener(kind, {"sortie": launch.id, **content})


def _failsafes_text(launch: Launch) -> str | None:
    return json.dumps(vars(launch.failsafes)) if launch.failsafes else None


def _speedup_fact(uav: str) -> str:
    return f"speedup at the last launch of {uav}"


def _wait_fact(sortie: int) -> str:
    return f"wait of sortie {sortie}"


def _visit_rows(launch: Launch) -> Iterator[tuple[object, ...]]:
    job = launch.job
    for position, (visit, stay) in enumerate(
        zip(job.sortie.visits, job.sortie.track.stays, strict=True)
    ):
        work = visit.cluster.name, job.shares[position], visit.cluster.deficit_j * visit.share
        yield launch.id, position, *work, launch.unix_s + stay.start_s, launch.unix_s + stay.end_s


def _changed(uav: str, what: str) -> InputError:
    return InputError(
        f"{uav} may still be flying, launched by an older Skymule, but {what}. "
        "Put that back until the sortie is over."
    )
