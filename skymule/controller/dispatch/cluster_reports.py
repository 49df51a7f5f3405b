"""Hears the clusters, keeps their reports, and checks by them that visits did charge."""

import asyncio
import contextlib
import sqlite3
from collections.abc import Callable

from skymule.controller.clock import now_s
from skymule.controller.events import Events, Level
from skymule.controller.record.no_charge import (
    WORTH_CHECKING_J,
    is_too_little,
    tell_of_no_charge,
)
from skymule.controller.record.record import Record
from skymule.controller.stops import NO_CHARGE
from skymule.site.model import Cluster, Site
from skymule.telemetry.estimates import REPORTS_FOR_RATES, as_reported
from skymule.telemetry.reception import Reception
from skymule.telemetry.report_store import ReportStore
from skymule.telemetry.reports import Report

_DROPPED_FOR_S, _BOTH_WITHIN_S = 600.0, 10.0


class ClusterReports:
    def __init__(self, site: Site, record: Record, events: Events, key: bytes | None) -> None:
        self._clusters: dict[int, Cluster] = {}
        self.listen_for(site)
        self._db, self._alarms, self._events = record.database, record.events, events
        self._heard: set[int] = set()
        self._complained: set[str] = set()
        self._dropped_since_s: dict[int, float] = {}
        self.on_no_charge: Callable[[str], None] = lambda cluster: None
        self.reports = ReportStore(record.database, signed_only=key is not None)
        self.reception = Reception(events.clock, self._clusters, key)
        self.reception.on_report.append(self._keep)
        self.reception.on_drop.append(self._dropped)
        self.reports.remind(self.reception)

    def listen_for(self, site: Site) -> None:
        self._clusters.clear()
        self._clusters.update({cluster.radio_id: cluster for cluster in site.clusters})

    async def until_all_heard(self, patience_s: float) -> None:
        deadline_s = now_s() + patience_s
        while len(self._heard) < len(self._clusters) and now_s() < deadline_s:
            await asyncio.sleep(0.2)
        self._events.tell(
            Level.INFO, f"{len(self._heard)} of {len(self._clusters)} clusters have reported."
        )

    def _keep(self, report: Report) -> None:
        self._heard.add(report.cluster)
        self._dropped_since_s.pop(report.cluster, None)
        self._alarms.clear(f"dropped {report.cluster}")
        try:
            self.reports.add(report, self._events.clock())
        except sqlite3.Error:
            self._complain("the database cannot be written", report.cluster)
            return
        name = self._clusters[report.cluster].name
        if min(report.residual_mj) > 0:
            self._alarms.clear(f"flat {name}")
        elif not self._alarms.stands(f"trouble out {name}"):
            self._alarms.alarm(f"flat {name}", f"Cluster {name} reports a sensor that is flat.")
        # An aircraft brings the report from before the charge first.
        wait_s = _BOTH_WITHIN_S if report.age_s else 0
        asyncio.get_running_loop().call_later(wait_s, self._check, self._clusters[report.cluster])

    def _check(self, cluster: Cluster) -> None:
        with contextlib.suppress(sqlite3.Error):  # the next report brings another try
            self._check_visits(cluster)

    def _dropped(self, reason: str, number: int | None) -> None:
        """A late report is nothing. A cluster whose every report is dropped is as good as mute."""
        self._complain(reason, number)
        if number not in self._clusters or reason in ("duplicate", "parts missing"):
            return
        assert number is not None
        if now_s() - self._dropped_since_s.setdefault(number, now_s()) > _DROPPED_FOR_S:
            remedy = "Give its sink the key that `skymule sign` derives for it"
            if reason == "out of date":
                boot = self.reception.latest_boot(number)
                remedy = (
                    "If its sink was reflashed or got a new card, it counts its boots from the "
                    f'start. Set its count above {boot}: "boot" in sink.json'
                )
            name = self._clusters[number].name
            text = f"Every report from cluster {name} is dropped as {reason}. {remedy}."
            self._alarms.alarm(f"dropped {number}", text)

    def _complain(self, reason: str, cluster: int | None) -> None:
        if reason not in self._complained | {"duplicate", "out of date"}:
            self._complained.add(reason)
            known = self._clusters.get(cluster) if cluster is not None else None
            sender = (
                f" from {known.name if known else f'id {cluster}'}" if cluster is not None else ""
            )
            self._events.tell(Level.WARNING, f"A report{sender} was dropped: {reason}.")

    def _check_visits(self, cluster: Cluster) -> None:
        """Compare the reports before a sortie and after its visit, allowing for the drain."""
        (after,) = self.reports.latest(cluster.radio_id)
        visits = self._db.execute(
            "SELECT visits.rowid, launched_s, planned_j FROM visits JOIN sorties ON sortie = id "
            "WHERE cluster = ? "
            "AND max(served_s, coalesce(leaves_s, 0)) <= ? AND delivered_j IS NULL "
            "ORDER BY served_s",
            (cluster.name, after.taken_s),
        ).fetchall()
        before = (
            self.reports.latest(cluster.radio_id, REPORTS_FOR_RATES, visits[0][1]) if visits else []
        )
        if not before:
            return
        stays = self.reports.stays(cluster.name, before[0].taken_s)
        drain_w = as_reported(cluster, before, stays).drain_w * before[-1].report.sensors
        drained_j = min(drain_w * (after.taken_s - before[-1].taken_s), before[-1].energy_j)
        gained_j = max(after.energy_j - before[-1].energy_j + drained_j, 0)
        planned_j = sum(planned for *_, planned in visits)
        # A visit that was cut short may have left less room than the plan believed.
        room_j = cluster.capacity_j * after.report.sensors - before[-1].energy_j + drained_j
        expected_j = min(planned_j, room_j)
        failed = is_too_little(gained_j, expected_j)
        with self._db:
            for rowid, _, planned in visits:
                share = planned / planned_j if planned_j else 0
                self._db.execute(
                    "UPDATE visits SET delivered_j = ?, took_no_charge = ? WHERE rowid = ?",
                    (gained_j * share, failed, rowid),
                )
        if failed:
            self.on_no_charge(cluster.name)
            tell_of_no_charge(self._alarms, cluster.name, gained_j, planned_j)
        elif expected_j > WORTH_CHECKING_J:
            self._alarms.clear(NO_CHARGE.of(cluster.name))
