"""A run's notes in order of time, and what was known of sorties and clusters at any moment."""

import contextlib
import math
from collections import defaultdict, deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from skymule.controller.phase import Outcome
from skymule.mission.allocation import urgency
from skymule.site.model import Cluster, Site
from skymule.telemetry.estimates import (
    REPORTS_FOR_RATES,
    Stay,
    Stored,
    as_reported,
    carried_forward,
)
from skymule.telemetry.reports import Report

_URGENT_S, _DUE_S = 3600.0, 4 * 3600.0
_URGENT_SHARE = 0.2
_EVENTS_SHOWN = 200


@dataclass
class Entry:
    """One sortie. `route` is rows of latitude, longitude and altitude."""

    id: int
    uav: str
    clusters: list[str]
    route: list[list[float]]
    planned_s: float | None
    planned_wh: float | None
    known_s: float
    start_s: float
    shares: list[float] = field(default_factory=list)
    dropped_s: float = math.inf
    launched_s: float = math.inf
    ended_s: float = math.inf
    outcome: str | None = None
    used_wh: float | None = None

    def at(self, time_s: float, free_s: float) -> dict[str, Any]:
        """One that is overdue is shown from when its aircraft is free."""
        launched, ended = self.launched_s <= time_s, self.ended_s <= time_s
        start_s = self.launched_s if launched else max(self.start_s, free_s)
        end_s = start_s + (self.planned_s or 0)
        return {
            "id": self.id,
            "uav": self.uav,
            "clusters": self.clusters,
            "state": self.outcome if ended else "flying" if launched else "planned",
            "start_s": start_s,
            "end_s": self.ended_s if ended else max(end_s, time_s) if launched else end_s,
            "planned_s": self.planned_s,
            "planned_wh": self.planned_wh,
            "flown_s": self.ended_s - self.launched_s if ended else None,
            "used_wh": self.used_wh if ended else None,
        }


def readings_of(cluster: Cluster, reports: Sequence[Stored]) -> list[list[float]]:
    """Rows of time, the weakest sensor's share of energy, and kilobytes waiting."""
    return [
        [taken_s, min(min(r.residual_mj) / 1000 / cluster.capacity_j, 1), r.data_bytes / 1000]
        for taken_s, _, r in reports
    ]


class RunState:
    """One thread adds to it while others read. With `keep`, only so many of each thing are kept."""

    def __init__(self, site: Site | None, start_s: float, keep: int | None = None) -> None:
        self.site, self.start_s = site, start_s
        self.entries: deque[Entry] = deque(maxlen=keep)
        self.unserved: dict[str, str] = {}
        self.dated_s: Mapping[str, float] = {}
        """When the site file's values were true of each cluster, if not at the start."""
        self._clusters = {cluster.name: cluster for cluster in (site.clusters if site else ())}
        self._launched: dict[object, Entry] = {}
        self._events: deque[dict[str, Any]] = deque(maxlen=keep)
        self._reports = defaultdict[int, deque[Stored]](lambda: deque(maxlen=keep))
        self._visits = defaultdict[str, deque[tuple[float, float]]](lambda: deque(maxlen=keep))
        self._data = defaultdict[int, deque[tuple[float, int]]](lambda: deque(maxlen=keep))
        self._rates: dict[str, tuple[float, Cluster]] = {}

    def take(self, time_s: float, note: Mapping[str, Any]) -> None:
        """A note from a damaged or foreign log may lack anything, and is then passed over."""
        with contextlib.suppress(LookupError, TypeError, ValueError):
            self._take(time_s, note)

    def take_site(self, site: Site) -> None:
        self.site, self._rates = site, {}
        self._clusters = {cluster.name: cluster for cluster in site.clusters}

    def add_report(self, stored: Stored) -> None:
        """One that an aircraft carried home is older than those heard meanwhile."""
        reports = self._reports[stored.report.cluster]
        if reports and stored.taken_s < reports[-1].taken_s:
            in_order = sorted([*reports, stored], key=lambda each: each.taken_s)
            self._reports[stored.report.cluster] = deque(in_order, reports.maxlen)
        else:
            reports.append(stored)

    def add_entry(self, time_s: float, sortie: Mapping[str, Any]) -> Entry:
        planned_s, planned_wh = (
            sortie[key] and float(sortie[key]) for key in ("planned_s", "planned_wh")
        )
        entry = Entry(
            id=self.entries[-1].id + 1 if self.entries else 1,
            uav=str(sortie["uav"]),
            clusters=list(map(str, sortie["clusters"])),
            route=[[float(lat), float(lon), float(alt_m)] for lat, lon, alt_m in sortie["route"]],
            planned_s=planned_s,
            planned_wh=planned_wh,
            known_s=time_s,
            start_s=time_s + sortie.get("in_s", 0),
            shares=list(map(float, sortie["shares"])),
        )
        self.entries.append(entry)
        return entry

    def _take(self, time_s: float, note: Mapping[str, Any]) -> None:
        match note["kind"]:
            case "plan":
                replanned = {name for sortie in note["sorties"] for name in sortie["clusters"]}
                for entry in self._waiting():
                    if replanned.intersection(entry.clusters):
                        entry.dropped_s = time_s
                self.unserved = {
                    n: r for n, r in self.unserved.items() if n not in replanned
                } | dict(note["unserved"])
                for sortie in note["sorties"]:
                    self.add_entry(time_s, sortie)
            case "launch":
                same = (
                    e
                    for e in self._waiting()
                    if (e.uav, e.clusters) == (note["uav"], note["clusters"])
                )
                self._launched[note["sortie"]] = entry = next(same, None) or self.add_entry(
                    time_s, note
                )
                entry.launched_s = time_s
            case "visit":
                entry, position = self._launched[note["sortie"]], note["position"]
                self._visits[entry.clusters[position]].append((time_s, entry.shares[position]))
            case "ending":
                entry = self._launched.pop(note["sortie"])
                if note["outcome"] == Outcome.LOST:  # it may be heard again, and end anew
                    self._launched[note["sortie"]] = entry
                entry.outcome, entry.used_wh, entry.ended_s = (
                    str(note["outcome"]),
                    float(note["used_wh"]),
                    time_s,
                )
            case "report" if energies := tuple(map(int, note["residual_mj"])):
                numbers = [
                    int(note[key])
                    for key in ("cluster", "boot", "seq", "data_bytes", "buffer_bytes")
                ]
                cluster, boot, seq, data, buffer = numbers
                report = Report(cluster, boot, seq, data, buffer, energies, len(energies))
                self.add_report(Stored(time_s - note["age_s"], False, report))
            case "data":
                rows = self._data[note["cluster"]]
                rows.append((time_s, (rows[-1][1] if rows else 0) + int(note["bytes"])))
            case "event":
                self._events.append(
                    {"time_s": time_s, "level": str(note["level"]), "text": str(note["text"])}
                )

    def _waiting(self) -> list[Entry]:
        return [entry for entry in self.entries if entry.launched_s == entry.dropped_s == math.inf]

    def drop_all_but(self, queued: Collection[tuple[str, list[str]]], time_s: float) -> None:
        """Of the sorties that wait, by aircraft and clusters. The others were called off."""
        for entry in self._waiting():
            if (entry.uav, entry.clusters) not in queued:
                entry.dropped_s = time_s

    def sorties_at(self, time_s: float) -> list[dict[str, Any]]:
        known = [e for e in list(self.entries) if e.known_s <= time_s < e.dropped_s]
        shown, free_s = {}, defaultdict[str, float](lambda: time_s)
        for entry in sorted(known, key=lambda e: (e.launched_s > time_s, e.start_s)):
            shown[entry.id] = sortie = entry.at(time_s, free_s[entry.uav])
            free_s[entry.uav] = max(free_s[entry.uav], sortie["end_s"])
        return [shown[entry.id] for entry in known]

    def events_at(self, time_s: float) -> list[dict[str, Any]]:
        return [event for event in list(self._events) if event["time_s"] <= time_s][-_EVENTS_SHOWN:]

    def clusters_at(self, time_s: float) -> Iterator[dict[str, Any]]:
        for name, written in self._clusters.items():
            cluster, report_s = self._cluster_at(written, time_s)
            flat_s = urgency.flat_in_s(cluster) if min(cluster.residual_j) > 0 else 0
            full_s = urgency.full_in_s(cluster)
            home = [row for row in list(self._data.get(written.radio_id, ())) if row[0] <= time_s]
            visits_s = [at_s for at_s, _ in list(self._visits.get(name, ())) if at_s <= time_s]
            fetched = bool(home and visits_s and home[-1][0] >= visits_s[-1])
            need, cause = self._need(cluster, fetched=fetched)
            yield {
                "name": name,
                "guessed": report_s is None,
                "need": need,
                "cause": cause,
                "energy_share": round(min(cluster.residual_j) / cluster.capacity_j, 3),
                "data_kb": round(cluster.data_kb, 1),
                "flat_in_s": round(flat_s) if math.isfinite(flat_s) else None,
                "full_in_s": round(full_s) if math.isfinite(full_s) else None,
                "report_age_s": None if report_s is None else round(time_s - report_s),
                "home_kb": home[-1][1] / 1000 if home else 0,
                "fetched": fetched,
                "unserved": self.unserved.get(name),
            }

    def _need(self, cluster: Cluster, *, fetched: bool) -> tuple[str, str | None]:
        """How soon a cluster wants a visit, and whether for its energy or its buffer.

        Data that was `fetched` stays in the buffer until the next visit. Only time makes it urgent.
        """
        energy = min(cluster.residual_j) / cluster.capacity_j
        due_share = self.site.flight.launch_below if self.site else 0
        for need, share, left_s in (
            ("urgent", _URGENT_SHARE, _URGENT_S),
            ("due", due_share, _DUE_S),
        ):
            if energy <= share or urgency.flat_in_s(cluster) < left_s:
                return need, "energy"
            is_tight = urgency.share_left(cluster) <= share and not (fetched and need == "urgent")
            if is_tight or urgency.full_in_s(cluster) < left_s:
                return need, "buffer"
        return "fine", None

    def readings(self, name: str) -> list[list[float]]:
        cluster = self._clusters[name]
        reports = list(self._reports.get(cluster.radio_id, ()))
        return readings_of(cluster, reports[:: len(reports) // 400 + 1])

    def _stays(self, name: str) -> list[Stay]:
        """Only roughly, from the middle of each sortie to it."""
        flown = (e for e in list(self.entries) if name in e.clusters and e.launched_s < math.inf)
        return [Stay(e.launched_s, e.launched_s + (e.planned_s or 0)) for e in flown]

    def _cluster_at(self, cluster: Cluster, time_s: float) -> tuple[Cluster, float | None]:
        reports = [r for r in list(self._reports.get(cluster.radio_id, ())) if r.taken_s <= time_s]
        report_s = reports[-1].taken_s if reports else None
        if report_s is not None:
            if (cached := self._rates.get(cluster.name)) is None or cached[0] != report_s:
                cached = self._rates[cluster.name] = (
                    report_s,
                    as_reported(cluster, reports[-REPORTS_FOR_RATES:], self._stays(cluster.name)),
                )
            cluster = cached[1]
        since_s = self.dated_s.get(cluster.name, self.start_s) if report_s is None else report_s
        visits = [
            visit
            for visit in list(self._visits.get(cluster.name, ()))
            if since_s < visit[0] <= time_s
        ]
        return carried_forward(cluster, since_s, visits, time_s), report_s
