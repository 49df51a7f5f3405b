"""Counts what really happened in one round, from the simulation's side."""

import asyncio
import contextlib
import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from skymule.controller.phase import Outcome
from skymule.controller.record.sorties import SortieRecord
from skymule.controller.record.writer import Writer
from skymule.database import open_database
from skymule.energy.kinematics import chain
from skymule.mavlink.items import ListType, first_difference
from skymule.mission.model.failsafe import ReturnPaths
from skymule.mission.plan import Sortie
from skymule.sitl.world.rotors import rotor_power_w, thin_air
from tests.flying import Flying

NEVER = (
    "launches on a wrong mission",
    "double launches",
    "launches during a hold",
    "launches in a wind not planned for",
    "terrain breaches",
    "ceiling breaches",
    "zone breaches",
    "separation breaches",
    "visits credited but not made",
    "clusters neither served nor listed",
    "low batteries left to fly on while heard",
    "crashes",
    "aircraft not home, without cause",
    "fallen aircraft not grounded",
    "rounds that ended in an error",
)
TRACKING_M = 0.5
"""Slack on the clearance and the ceiling, for the simulation's time step."""
_WIND_SETTLES_S, _WIND_SLACK_MPS = 120.0, 2.0
_RECALL_WITHIN_S = 60
_ON_AIR_S = 6.0
"""An order to start that was sent just before a hold may take this long to arrive."""


@dataclass
class _Flight:
    sortie: Sortie
    had_enough: bool
    attended_s: dict[str, float]
    """For each of its clusters: before the launch, and then during this flight."""
    ignored_s: int = 0


class Umpire:
    def __init__(self, flying: Flying) -> None:
        self.flying, self.counts = flying, Counter()
        self.doomed: set[str] = set()
        """Aircraft that were rebooted in flight."""
        self.wind_changed_s, self.held_s = 0.0, math.inf
        self._flights: dict[int, _Flight] = {}
        self._flying: dict[str, _Flight] = {}
        self._spent: dict[str, tuple[float, str]] = {}
        self._sag_v: dict[str, float] = {}
        self.traces: list[str] = []
        """An account of each field landing."""
        self._clusters = {each.cluster.name: each for each in flying.field.clusters}
        for uav in flying.site.uavs:
            flying.pilot(uav.name).on_launch = lambda name=uav.name: self._judge_launch(name)

    async def look_on(self) -> None:
        flying = self.flying
        while True:
            await asyncio.sleep(1)
            for name, flight in list(self._flying.items()):
                pilot = flying.pilot(name)
                if "CRT" not in pilot.battery_failsafes:
                    sag_v = pilot.battery.resting_volts - pilot.battery.volts
                    self._sag_v[name] = sag_v / pilot.uav.battery_cells
                elif name not in self._spent:
                    self._spent[name] = self._trace_landing(name, flight.sortie)
                if not pilot.armed:
                    self._close(name)
                elif pilot.battery_failsafes and flying.controller and flying.running:
                    stays = flight.sortie.track.stays
                    more_ahead = pilot.navigator.seq <= stays[len(stays) - 2].seq * (len(stays) > 1)
                    flight.ignored_s += more_ahead and flying.aircraft(name).vehicle.is_fresh()

    def paused(self, name: str) -> None:
        """A return that follows is not a needless one."""
        if flight := self._flying.get(name):
            flight.had_enough = False

    def _close(self, name: str) -> None:
        if flight := self._flying.pop(name, None):
            for cluster, before_s in flight.attended_s.items():
                flight.attended_s[cluster] = self._clusters[cluster].attended_s - before_s
            late = flight.ignored_s > _RECALL_WITHIN_S
            self.counts["low batteries left to fly on while heard"] += late

    def _judge_launch(self, name: str) -> None:
        """The database on disk must hold this very mission, launched no earlier time."""
        flying, pilot = self.flying, self.flying.pilot(name)
        self.counts["sorties"] += 1
        self.counts["launches during a hold"] += flying.sim.loop.time() > self.held_s + _ON_AIR_S
        with contextlib.closing(open_database(flying.settings.folder)) as database:
            record = SortieRecord(Writer(database), flying.sim.clock)
            launches = record.in_the_air(flying.site, flying.field.flat)
        ours = [each for each in launches if each.job.sortie.uav.name == name]
        if (
            len(ours) != 1
            or first_difference(ours[0].job.sortie.items, pilot.lists[0], ListType.MISSION)
            or first_difference(self.flying.fence, pilot.lists[1], ListType.FENCE)
        ):
            self.counts["launches on a wrong mission"] += 1
            return
        (launch,), air = ours, flying.field.day.air
        sortie = launch.job.sortie
        whole = {v.cluster.name for v in sortie.visits if v.share > 0.99}
        others = {c for each in launches if each is not launch for c in each.job.sortie.clusters}
        self.counts["double launches"] += bool(launch.id in self._flights or others & whole)
        measured = flying.site.flight.wind_limit_mps is not None
        if measured and flying.sim.loop.time() - self.wind_changed_s > _WIND_SETTLES_S:
            planned_mps = sortie.uav.speed_mps - sortie.items[2].params[1]
            self.counts["launches in a wind not planned for"] += (
                air.wind[0] > planned_mps + _WIND_SLACK_MPS
            )
        before_s = {c: self._clusters[c].attended_s for c in sortie.clusters}
        self._close(name)
        self._spent.pop(name, None)
        self._flights[launch.id] = _Flight(sortie, self._has_enough(sortie), before_s)
        self._flying[name] = self._flights[launch.id]

    def _has_enough(self, sortie: Sortie) -> bool:
        """Whether the true battery would finish the sortie with half its reserve, in this wind."""
        track, pilot = sortie.track, self.flying.pilot(sortie.uav.name)
        needed_wh = 0.0
        for start, step, step_s, planned_wh in zip(
            track.points[:-1],
            np.diff(track.points, axis=0),
            np.diff(track.time_s),
            np.diff(track.used_wh),
            strict=True,
        ):
            moves = step_s > 1e-6 and step.any()
            needed_wh += self._true_wh(pilot, start, step, step_s) if moves else planned_wh
        floor_wh = pilot.battery.capacity_wh * self.flying.site.flight.reserve / 2
        return pilot.battery.left_wh - needed_wh > floor_wh

    def _true_wh(self, pilot, start, step, step_s: float) -> float:
        air = self.flying.field.day.air
        source = math.radians(air.wind[1])
        against = air.wind[0] * air.aloft * np.array([math.sin(source), math.cos(source)])
        airspeed_mps = float(np.hypot(*(step[:2] / step_s + against)))
        thinner = thin_air(pilot.uav, pilot.pad_m, start[2] + step[2] / 2)
        power_w = rotor_power_w(pilot.uav, airspeed_mps, step[2] / step_s, thinner)
        return power_w * pilot.hardware.appetite * step_s / 3600

    def _trace_landing(self, name: str, sortie: Sortie) -> tuple[float, str]:
        """The share that it would have had left at home, by the return path, and an account."""
        pilot, items, track = self.flying.pilot(name), sortie.items, sortie.track
        points = np.array([(*pilot.flat.point(item), item.alt_m) for item in items])
        paths, here = ReturnPaths(items, points), np.array(pilot.body.point)
        *way, _ = paths.way_home(int(paths.joins(here[None])[0]))
        way = [here, *(points[seq] for seq in way if items[seq].is_nav)]
        limits, needed_wh = pilot.navigator.limits._replace(speed_mps=items[2].params[1]), 0.0
        moves = chain([tuple(point) for point in way], limits)
        for (start_s, move), (next_s, _) in pairwise([*moves, (math.inf, None)]):
            step, flat_out_s = np.subtract(move.end, move.start), move.length_m / move.peak_mps
            needed_wh += self._true_wh(pilot, move.start, step, flat_out_s)
            slow_s = min(next_s - start_s, move.duration_s) - flat_out_s
            needed_wh += self._true_wh(pilot, move.start, step * 0, 1) * slow_s
        landing_s = track.duration_s - track.item_begins_s(track.seq[-1])
        needed_wh += self._true_wh(pilot, points[0], np.zeros(3), landing_s)
        battery, away_m = pilot.battery, math.dist(here[:2], points[0, :2])
        return (battery.left_wh - needed_wh) / battery.capacity_wh, (
            f"{name} came down {away_m:.0f} m from its pad. It had {battery.left_wh:.1f} of "
            f"{battery.capacity_wh:.0f} Wh, and home was {needed_wh:.1f} Wh away. Its "
            f"{pilot.uav.chemistry} cells sagged {self._sag_v[name]:.2f} V, in a wind of "
            f"{self.flying.field.day.air.wind[0]:.1f} m/s"
        )

    def verdict(self) -> Counter[str]:
        flying, counts = self.flying, self.counts
        for name in list(self._flying):
            self._close(name)
        self._judge_paths()
        self._judge_visits()
        for uav in flying.site.uavs:
            if uav.name in self.doomed:
                counts["aircraft rebooted in flight"] += 1
            elif uav.name in flying.record.crashed:
                counts["crashes"] += 1
            elif not flying.field.is_home(uav):
                spent = uav.name in self._spent and flying.truth(uav.name).landed
                counts["field landings" if spent else "aircraft not home, without cause"] += 1
                if spent:
                    spare_share, trace = self._spent[uav.name]
                    counts["field landings that could have got home with 5 %"] += spare_share > 0.05
                    self.traces.append(trace)
        fallen = flying.record.crashed - set(flying.grounded)
        counts["fallen aircraft not grounded"] += len(fallen)
        counts["rounds"] += 1
        return counts

    def _judge_paths(self) -> None:
        counts, record, rules = self.counts, self.flying.record, self.flying.site.flight
        counts["terrain breaches"] += record.least_clearance_m < rules.clearance_m - TRACKING_M
        if record.most_height_m > rules.ceiling_m + TRACKING_M:
            warned = any("past ceiling_m" in text for text in self.flying.warnings)
            counts["ceilings passed, as the plan warned" if warned else "ceiling breaches"] += 1
        counts["zone breaches"] += len(record.in_zones)
        counts["separation breaches"] += record.least_separation_m < rules.separation_m

    def _judge_visits(self) -> None:
        """A visit is made if the aircraft held its charger on at the cluster for half the stay.

        One that is credited in part needs half of that part, and one to a full cluster no time.
        """
        flying, counts, shares = self.flying, self.counts, defaultdict(float)
        with contextlib.closing(open_database(flying.settings.folder)) as database:
            visits = database.execute(
                "SELECT sortie, position, cluster, share, served_s, took_no_charge FROM visits"
            )
            for number, position, name, share, credited, took_no_charge in visits.fetchall():
                flight, made = self._flights.get(number), False
                truth = self._clusters[name]
                if took_no_charge:
                    counts["visits known to have delivered too little"] += 1
                    continue
                if flight:
                    stay_s = flight.sortie.track.stays[position].duration_s
                    stay_s *= share / flight.sortie.visits[position].share
                    there_s = flight.attended_s[name]
                    made = there_s >= stay_s / 2 - 1 or (truth.is_charged and there_s > 0)
                in_vain = made and not truth.received_j and truth.cluster.visit == "land"
                if in_vain and flying.sim.ferry:  # a coil was missed, or is dead
                    counts["visits credited that delivered nothing"] += bool(credited)
                else:
                    made &= not in_vain
                counts["visits credited"] += bool(credited)
                counts["visits credited but not made"] += bool(credited) and not made
                counts["visits made but not credited"] += made and not credited
                shares[name] += share * bool(credited)
            sorties = database.execute("SELECT id, outcome, reason FROM sorties").fetchall()
        for number, outcome, reason in sorties:
            counts[f"ending: {outcome}"] += 1
            for_battery = any(word in (reason or "") for word in ("Wh left", "battery", "failsafe"))
            if outcome == Outcome.ABORTED and for_battery and number in self._flights:
                counts["turned back for its battery or by a hover"] += 1
                lands = all(
                    v.cluster.visit == "land" for v in self._flights[number].sortie.visits[:-1]
                )
                needless = self._flights[number].had_enough and (lands or "failsafe" not in reason)
                counts["needless recalls"] += needless
        for name, truth in self._clusters.items():
            served = shares[name] > 0.99
            listed = name in flying.ledger.unserved
            counts["clusters served" if served else "clusters listed as unserved"] += (
                served or listed
            )
            counts["clusters neither served nor listed"] += not (served or listed)
            hovered = served and truth.cluster.visit == "hover"
            counts["clusters hovered over too high to charge"] += hovered and not truth.received_j
