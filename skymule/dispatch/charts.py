"""The routes of a site, which are found once and kept."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

from skymule.dispatch.situation import Wind
from skymule.energy.performance import Cost
from skymule.errors import InputError
from skymule.mission.allocation.hops import Hop, Pricing
from skymule.mission.allocation.sorties import sortie_along
from skymule.mission.plan import Sortie, Visit
from skymule.mission.prediction.track import Track
from skymule.mission.routing.routes import NoRoute, Router, likely_longest_s
from skymule.mission.validator import sortie_fault
from skymule.site.model import Cluster, Site
from skymule.site.terrain import Terrain

_SHORTER = 1, 2, 4, 8
"""A shorter sortie sees less change of pressure, so it can be routed over steeper ground."""
_COURSES_KEPT = 1500
_HOPS_KEPT = 50_000


class Chart:
    """Routes between the pads and some clusters, for sorties of up to `longest_s`."""

    def __init__(self, site: Site, terrain: Terrain, longest_s: float) -> None:
        self.site, self.terrain, self.longest_s = site, terrain, longest_s
        self.router = Router(site, terrain, longest_s)
        self.pricing = lru_cache(1000)(self._pricing)
        self.hop = lru_cache(_HOPS_KEPT)(self._hop)
        self.course = lru_cache(_COURSES_KEPT + len(site.clusters))(self._course)

    def _pricing(self, pad: int, wind: Wind) -> Pricing:
        blowing = {"wind_mps": wind.speed_mps, "wind_from_deg": wind.from_deg}
        flight = self.site.flight.model_copy(update=blowing)
        return Pricing(self.router, replace(self.router.performance(pad), flight=flight))

    def _hop(self, pad: int, wind: Wind, start: int, end: int) -> Hop | NoRoute:
        return self.pricing(pad, wind).cheapest(start, end)

    def _course(self, pad: int, wind: Wind, names: tuple[str, ...]) -> "Course | NoRoute":
        pairs = tuple(pairwise([pad, *(self.router.stop_of[name] for name in names), pad]))
        hops = []
        for pair in pairs:
            if isinstance(hop := self.hop(pad, wind, *pair), NoRoute):
                return hop
            hops.append(hop)
        return Course(self, self.pricing(pad, wind), pairs, tuple(hops))


@dataclass(frozen=True, eq=False)
class Course:
    """One aircraft's way through some clusters. Only the stays make its sorties differ."""

    chart: Chart
    pricing: Pricing
    pairs: tuple[tuple[int, int], ...]
    hops: tuple[Hop, ...]

    BARE_STAY_S = 1

    @cached_property
    def flying_s(self) -> float:
        """This and `flying_wh` leave the stays out, and are known without writing a mission."""
        return sum(hop.cost.time_s for hop in self.hops)

    @cached_property
    def flying_wh(self) -> float:
        return sum(hop.cost.energy_wh for hop in self.hops)

    def visit(self, position: int, stay_s: float) -> tuple[float, float]:
        """The seconds and the Wh that a stay adds."""
        none, one = self._visits[position]
        return none.time_s + stay_s, none.energy_wh + (one.energy_wh - none.energy_wh) * stay_s

    @cached_property
    def bare_track(self) -> Track:
        """With stays of `BARE_STAY_S`. Any other covers the same ground."""
        return self._bare.track

    @cached_property
    def flaw(self) -> str | None:
        """What the validator has against it, even with bare stays."""
        return self.fault(self._bare)

    @cached_property
    def _bare(self) -> Sortie:
        visits = tuple(Visit(cluster, 0) for cluster in self._clusters)
        return self.sortie(visits, [self.BARE_STAY_S] * len(visits))

    @cached_property
    def _visits(self) -> list[tuple[Cost, Cost]]:
        """With no stay, and with one of a second."""
        return [(self.pricing.visit(c, 0), self.pricing.visit(c, 1)) for c in self._clusters]

    @property
    def _clusters(self) -> list[Cluster]:
        places = (self.chart.router.stops[end].place for _, end in self.pairs)
        return [place for place in places if isinstance(place, Cluster)]

    def sortie(self, visits: tuple[Visit, ...], stays_s: Sequence[float]) -> Sortie:
        return sortie_along(self.pricing, self.pairs, self.hops, visits, stays_s)

    def fault(self, sortie: Sortie) -> str | None:
        chart = self.chart
        return sortie_fault(sortie, chart.site, self.pricing.performance.flight, chart.terrain)


class Charts:
    """One chart for the site, and others for single clusters that it has no route to.

    Raises `InputError` if a pad cannot be used. A cluster never makes it raise.
    """

    def __init__(self, site: Site, terrain: Terrain, longest_s: float) -> None:
        self._site, self._terrain = site, terrain
        emptied = tuple(
            each.with_state([0] * each.sensors, each.buffer_kb or each.data_kb)
            for each in site.clusters
        )
        longest_s = min(longest_s, likely_longest_s(site.model_copy(update={"clusters": emptied})))
        *longer, shortest_s = (longest_s / divisor for divisor in _SHORTER)
        self._lengths_s = [s for s in longer if isinstance(self._chart((), s), Chart)]
        Router(site.model_copy(update={"clusters": ()}), terrain, shortest_s)
        self._lengths_s.append(shortest_s)
        first_s = self._lengths_s[0]
        whole = self._chart(site.clusters, first_s)
        if not isinstance(whole, Chart):
            sound = [c for c in site.clusters if isinstance(self._chart([c], first_s), Chart)]
            whole = Chart(site.model_copy(update={"clusters": tuple(sound)}), terrain, first_s)
        self.whole = whole

    def to_try(self, cluster: Cluster) -> Iterator[Chart | str]:
        """The charts that hold a cluster, the best first. Text says why one does not."""
        router = self.whole.router
        is_on_it = cluster.name in router.stop_of or cluster.name in router.shut_out
        for number, longest_s in enumerate(self._lengths_s):
            chart = self.whole if is_on_it and not number else self._chart([cluster], longest_s)
            shut_out = chart.router.shut_out if isinstance(chart, Chart) else {}
            yield shut_out.get(cluster.name, chart)

    def _chart(self, clusters: Sequence[Cluster], longest_s: float) -> Chart | str:
        site = self._site.model_copy(update={"clusters": tuple(clusters)})
        try:
            return Chart(site, self._terrain, longest_s)
        except InputError as error:
            return str(error).rstrip(".")
