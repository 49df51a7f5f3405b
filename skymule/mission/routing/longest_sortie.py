"""How long a sortie can last. Heights allow for that much change of pressure, so it is dear."""

from skymule.energy.performance import Cost, Performance
from skymule.mission.model.stays import stay_s
from skymule.site.model import Site, Uav

_UNEVEN = 1.4
_STAYING_SHARE = 0.85
"""The busiest aircraft's share of the work beside the mean, and of its battery spent on stays."""


def longest_sortie_s(site: Site) -> float:
    """A generous guess, made before any route is known."""
    longest_s = 0.0
    for uav in site.uavs:
        aircraft = _in_its_own_air(uav, site)
        stays = [aircraft.visit(each, aircraft.pad_m, stay_s(uav, each)) for each in site.clusters]
        total = sum(stays, Cost())
        share = max(
            min(_UNEVEN / len(site.uavs), 1), max(stay.time_s for stay in stays) / total.time_s
        )
        share = min(share, aircraft.budget_wh * _STAYING_SHARE / total.energy_wh)
        flying_wh = aircraft.budget_wh - total.energy_wh * share
        flying_s = flying_wh * 3600 / min(uav.hover_w, uav.cruise_w)
        longest_s = max(longest_s, total.time_s * share + flying_s)
    return longest_s


def battery_limit_s(site: Site) -> float:
    """The longest that a battery lasts, with the least climb and descent for each landing."""
    apart = {"name", "system_id", "link", "pad"}
    kinds = {uav.model_dump_json(exclude=apart): uav for uav in site.uavs}
    return max(_limit_s(_in_its_own_air(uav, site), site) for uav in kinds.values())


def _in_its_own_air(uav: Uav, site: Site) -> Performance:
    """With the powers just as the site file has them, since no height is known yet."""
    standard = site.flight.model_copy(update={"warmest_c": None})
    return Performance(uav, standard, uav.measured_at_m or 0.0)


def _limit_s(aircraft: Performance, site: Site) -> float:
    uav, flight, ground_m = aircraft.uav, site.flight, aircraft.pad_m
    slow_m = min(flight.approach_m, flight.clearance_m)
    landing = aircraft.climb(ground_m, flight.clearance_m)
    landing += aircraft.land(ground_m, flight.clearance_m - slow_m, slow_m)
    visits = [
        aircraft.visit(cluster, ground_m, stay_s(uav, cluster))
        + (landing if cluster.visit == "land" else Cost())
        for cluster in site.clusters
    ]
    left_wh, total_s = aircraft.budget_wh, 0.0
    flying = Cost(left_wh * 3600 / min(uav.hover_w, uav.cruise_w), left_wh)
    for part in sorted([*visits, flying], key=lambda cost: cost.energy_wh / cost.time_s):
        share = 1 if part.energy_wh <= left_wh else left_wh / part.energy_wh
        left_wh, total_s = max(left_wh - part.energy_wh * share, 0), total_s + part.time_s * share
    return total_s
