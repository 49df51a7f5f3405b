"""The model and the matchings of Pang, Zhang, Gu, Pan, Han and Li, "Efficient Data Collection
for Wireless Rechargeable Sensor Clusters in Harsh Terrains Using UAVs".

Each cluster gets at most one UAV. A UAV may get many clusters, one round trip each.
"""

import random
from collections import Counter
from collections.abc import Iterator, Sequence

from skymule.mission.strategy import Strategy
from skymule.site.geodesy import distance_m
from skymule.site.model import Cluster, Site, Uav

Utilities = Sequence[Sequence[float | None]]
"""A row per UAV, a column per cluster. None marks a pair outside the paper's acceptable set."""

Matching = dict[int, int]
"""The UAV of each matched cluster, both by position in the site."""

_SHORTEST_S = 1e-3
"""Keeps the utility finite for a full cluster that stands on a pad."""


def charge_time_s(uav: Uav, cluster: Cluster) -> float:
    """Equation 1."""
    return max(cluster.deficit_j, 0) / uav.charger_w


def travel_time_s(uav: Uav, cluster: Cluster) -> float:
    """Equation 2."""
    return 2 * distance_m(uav.pad, cluster) / uav.speed_mps


def utility(uav: Uav, cluster: Cluster) -> float:
    """Equation 3, in kB/s. The paper prints C_i for the cluster's data C_j."""
    busy_s = charge_time_s(uav, cluster) + travel_time_s(uav, cluster)
    return cluster.data_kb / max(busy_s, _SHORTEST_S)


def utilities(site: Site) -> list[list[float | None]]:
    return [[utility(uav, cluster) for cluster in site.clusters] for uav in site.uavs]


def total_utility(table: Utilities, matching: Matching) -> float:
    return sum(table[uav][cluster] or 0.0 for cluster, uav in matching.items())


def match(table: Utilities, strategy: Strategy, seed: int = 0) -> Matching:
    if strategy is Strategy.RANDOM:
        return at_random(table, seed)
    return {Strategy.GREEDY: greedy, Strategy.ONE_SIDE: one_side}[strategy](table)


def one_side(table: Utilities) -> Matching:
    """Algorithm 1: a cluster keeps the first UAV that proposes to it."""
    matching: Matching = {}
    for uav, cluster in _proposals(table):
        matching.setdefault(cluster, uav)
    return matching


def greedy(table: Utilities) -> Matching:
    """Algorithm 2: a cluster trades up to any better proposer. A tie goes to the less loaded."""
    matching: Matching = {}
    load: Counter[int] = Counter()
    for uav, cluster in _proposals(table):
        if (holder := matching.get(cluster)) is not None:
            offer = table[uav][cluster], -load[uav]
            if offer <= (table[holder][cluster], 1 - load[holder]):
                continue
            load[holder] -= 1
        matching[cluster] = uav
        load[uav] += 1
    return matching


def at_random(table: Utilities, seed: int) -> Matching:
    """The paper's baseline: each cluster accepts any one of its proposers."""
    chance = random.Random(seed)
    proposers: dict[int, list[int]] = {}
    for uav, cluster in _proposals(table):
        proposers.setdefault(cluster, []).append(uav)
    return {cluster: chance.choice(sorted(proposers[cluster])) for cluster in sorted(proposers)}


def _proposals(table: Utilities) -> Iterator[tuple[int, int]]:
    """Round by round, each UAV in site order proposes to the next cluster on its list."""
    lists = [
        sorted((-value, cluster) for cluster, value in enumerate(row) if value is not None)
        for row in table
    ]
    for turn in range(max(map(len, lists))):
        for uav, preferences in enumerate(lists):
            if turn < len(preferences):
                yield uav, preferences[turn][1]
