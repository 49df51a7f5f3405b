"""From a tour to a sortie: its legs, its ways back, its mission and its predicted track."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from skymule.mission.allocation.assignment import Tour
from skymule.mission.allocation.hops import Hop, Pricing
from skymule.mission.allocation.reach import Aircraft
from skymule.mission.model.stays import stay_s
from skymule.mission.plan import Sortie, Visit
from skymule.mission.prediction.track import predict
from skymule.mission.waypoints import Itinerary, Leg, mission_items


def hop_ends(aircraft: Aircraft, tour: Tour) -> list[tuple[int, int]]:
    """The numbers of the stops at the ends of each hop."""
    stops = (aircraft.hops.router.stop_of[call.cluster.name] for call in tour.calls)
    return list(pairwise([aircraft.pad, *stops, aircraft.pad]))


def cheapest_hops(aircraft: Aircraft, tour: Tour) -> tuple[Hop, ...]:
    hops = (aircraft.hops.hop(*pair) for pair in hop_ends(aircraft, tour))
    return tuple(hop for hop in hops if isinstance(hop, Hop))


def visits_of(tour: Tour) -> tuple[Visit, ...]:
    return tuple(Visit(call.cluster, 1 / call.parts) for call in tour.calls)


def sortie_of(aircraft: Aircraft, tour: Tour, hops: Sequence[Hop]) -> Sortie:
    stays_s = [stay_s(aircraft.performance.uav, *call) for call in tour.calls]
    return sortie_along(aircraft.pricing, hop_ends(aircraft, tour), hops, visits_of(tour), stays_s)


def sortie_along(
    pricing: Pricing,
    pairs: Sequence[tuple[int, int]],
    hops: Sequence[Hop],
    visits: tuple[Visit, ...],
    stays_s: Sequence[float],
) -> Sortie:
    """`pairs` are the numbers of the stops at the ends of each hop."""
    router, performance = pricing.router, pricing.performance
    itinerary = Itinerary(
        uav=performance.uav,
        pad=router.stops[pairs[0][0]],
        stops=[router.stops[number] for _, number in pairs[:-1]],
        stays_s=stays_s,
        legs=[Leg(hop.route, hop.speed_mps) for hop in hops],
        retreats=list(_retreats(pricing, pairs, hops)),
    )
    items = mission_items(itinerary, performance.flight, router.flat)
    track = predict(items, performance.uav, performance.flight, router.flat)
    return Sortie(performance.uav, visits, items, track)


def _retreats(
    pricing: Pricing, pairs: Sequence[tuple[int, int]], hops: Sequence[Hop]
) -> Iterator[Leg]:
    """The first legs reversed, for as long as going back takes less energy than going on."""
    onward_wh = list(accumulate(hop.cost.energy_wh for hop in reversed(hops)))[::-1]
    back_wh = 0.0
    for index, (start, end) in enumerate(pairs[:-1]):
        route = hops[index].route[::-1]
        back = pricing.along(route, end, start)
        back_wh += back.cost.energy_wh if back else float("inf")
        if index and back_wh > onward_wh[index + 1]:
            return
        yield Leg(route, (back or hops[index]).speed_mps)
