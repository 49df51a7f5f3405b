"""The simulated ground: clusters that charge, pads that recharge, and an umpire's record.

Both simulators report each aircraft's true state here. Nothing in it looks at a plan.
"""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import shapely
from scipy.spatial import KDTree

from skymule.energy.kinematics import Point
from skymule.site.geodesy import Map
from skymule.site.model import Cluster, Site, Uav
from skymule.site.terrain import Terrain
from skymule.site.zones import outline
from skymule.sitl.world.day import Day

CHARGING_RANGE_M = 3.0
_COLUMN_M = 6.0
"""Within this distance of a pad or cluster, an aircraft may be low."""


class Truth(NamedTuple):
    """Where an aircraft really is, on the site's map."""

    point: Point
    height_m: float
    landed: bool
    charger_on: bool
    emergency_landing: bool = False


class SimulatedCluster:
    def __init__(self, cluster: Cluster, point: tuple[float, float]) -> None:
        self.cluster, self.point = cluster, point
        self.accepts_charge = True
        self.tilt_deg = 0.0
        """Of its landing spot, which is taken to be levelled."""
        self.received_j = self.flat_s = 0.0
        self.attended_s = 0.0
        """For how long an aircraft has been at or over it with its charger on."""
        self._residual_j, self._drained_s = list(cluster.residual_j), 0.0

    @property
    def is_charged(self) -> bool:
        """Whether it has received all that it lacked at the start."""
        return self.received_j >= self.cluster.deficit_j - 1e-6

    def residual_j(self, now_s: float) -> list[float]:
        if (drained_j := self.cluster.drain_w * (now_s - self._drained_s)) > 0:
            self.flat_s += max(drained_j - min(self._residual_j), 0) / self.cluster.drain_w
            self._residual_j = [max(joules - drained_j, 0) for joules in self._residual_j]
            self._drained_s = now_s
        return self._residual_j

    def charge(self, joules: float, now_s: float) -> None:
        """Each sensor gets a part in proportion to what it lacks."""
        full, residual_j = self.cluster.capacity_j, self.residual_j(now_s)
        lacking_j = full * len(residual_j) - sum(residual_j)
        if self.accepts_charge and lacking_j > 0:
            share = min(joules / lacking_j, 1)
            self._residual_j = [each + (full - each) * share for each in residual_j]
            self.received_j += lacking_j * share


@dataclass
class Record:
    """The worst that happened."""

    least_clearance_m: float = math.inf
    most_height_m: float = 0.0
    least_separation_m: float = math.inf
    hardest_touchdown_mps: float = 0.0
    in_zones: set[str] = field(default_factory=set)
    crashed: set[str] = field(default_factory=set)


class Field:
    def __init__(self, site: Site, terrain: Terrain, day: Day | None = None) -> None:
        self.site, self.terrain, self.flat = site, terrain, Map(site.uavs[0].pad)
        self.clusters = [SimulatedCluster(c, self.flat.point(c)) for c in site.clusters]
        self.day = day or Day.fine(site)
        self.on_move: Callable[[Uav], None] = lambda uav: None
        self.gps_clock: Callable[[], float] = time.time
        self.dead_pads: set[str] = set()
        self.has_power = True
        self.truths: dict[str, Truth] = {}
        self.record = Record()
        self._pads = {uav.name: self.flat.point(uav.pad) for uav in site.uavs}
        self._stops = KDTree([*(c.point for c in self.clusters), *self._pads.values()])
        self._zones = shapely.union_all([outline(zone, self.flat) for zone in site.no_fly])
        shapely.prepare(self._zones)
        self._nearby: dict[str, tuple[Point, list[int]]] = {}

    def ground_m(self, east: float, north: float) -> float:
        """NaN where there is no terrain."""
        return float(self.terrain.height_m(*self.flat.to_degrees((east, north))))

    def is_home(self, uav: Uav) -> bool:
        truth = self.truths.get(uav.name)
        return (
            truth is not None
            and truth.landed
            and math.dist(truth.point[:2], self._pads[uav.name]) <= uav.pad.radius_m
        )

    def is_in_radio_range(self, uav: Uav) -> bool:
        """The ground radio is taken to stand by the aircraft's pad."""
        truth = self.truths.get(uav.name)
        range_m = self.day.hardware[uav.name].radio_range_m
        return truth is None or math.dist(truth.point[:2], self._pads[uav.name]) < range_m

    def verdict(self) -> dict[str, float | None]:
        """The truth at the end of a run."""
        extremes = {name: v for name, v in asdict(self.record).items() if isinstance(v, float)}
        return {
            "clusters": len(self.clusters),
            "clusters_charged": sum(cluster.is_charged for cluster in self.clusters),
            "aircraft": len(self.site.uavs),
            "aircraft_home": sum(map(self.is_home, self.site.uavs)),
            **{name: round(v, 2) if math.isfinite(v) else None for name, v in extremes.items()},
        }

    def flat_cluster_hours(self, now_s: float) -> float:
        for cluster in self.clusters:
            cluster.residual_j(now_s)
        return sum(cluster.flat_s for cluster in self.clusters) / 3600

    def clusters_at(self, uav: Uav) -> Iterator[SimulatedCluster]:
        """The cluster that an aircraft stands at, or hovers over where it should hover."""
        truth = self.truths[uav.name]
        for index in self._stops_near(uav.name, truth.point)[:1]:
            if index < len(self.clusters):
                each = self.clusters[index]
                hovering = (
                    each.cluster.visit == "hover" and truth.height_m < each.cluster.hover_m + 2
                )
                if (truth.landed or hovering) and math.dist(
                    truth.point[:2], each.point
                ) < CHARGING_RANGE_M:
                    yield each

    def observe(self, uav: Uav, truth: Truth, now_s: float, step_s: float) -> float:
        """Let one step pass for an aircraft. Returns the watt-hours that its pad gave it."""
        self.truths[uav.name] = truth
        self.on_move(uav)
        if truth.charger_on:
            for index in self._stops_near(uav.name, truth.point):
                if index < len(self.clusters):
                    self.clusters[index].attended_s += step_s
            for cluster in self.clusters_at(uav):
                cluster.charge(uav.charger_w * step_s, now_s)
        if not truth.landed:
            self._judge(uav.name, truth)
        charging = self.has_power and self.is_home(uav) and uav.name not in self.dead_pads
        return uav.pad_charge_w * step_s / 3600 if charging else 0.0

    def touched_down(self, name: str, speed_mps: float, *, crashed: bool) -> None:
        self.record.hardest_touchdown_mps = max(self.record.hardest_touchdown_mps, speed_mps)
        if crashed:
            self.record.crashed.add(name)

    def _stops_near(self, name: str, point: Point) -> list[int]:
        if name not in self._nearby or self._nearby[name][0][:2] != point[:2]:
            distance_m, index = self._stops.query(point[:2])
            self._nearby[name] = point, [int(index)] if distance_m < _COLUMN_M else []
        return self._nearby[name][1]

    def _judge(self, name: str, truth: Truth) -> None:
        record = self.record
        record.most_height_m = max(record.most_height_m, truth.height_m)
        lower = truth.height_m < record.least_clearance_m and not truth.emergency_landing
        if lower and not self._stops_near(name, truth.point):
            record.least_clearance_m = truth.height_m
        if self.site.no_fly and shapely.contains_xy(self._zones, *truth.point[:2]):
            record.in_zones.add(name)
        for other_name, other in self.truths.items():
            if other_name != name and not other.landed:
                gap_m = math.dist(truth.point, other.point)
                record.least_separation_m = min(record.least_separation_m, gap_m)
