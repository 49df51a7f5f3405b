"""Aircraft stay apart whatever turns them back, and that costs little."""

import asyncio
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely

from benchmarks.sites import paper_site, with_shared_routes
from skymule.energy.kinematics import Limits, Move
from skymule.mavlink.items import Command
from skymule.mission.allocation.assignment import FleetProblem
from skymule.mission.allocation.crossings import Crossings
from skymule.mission.allocation.rounds import RoundBuilder
from skymule.mission.allocation.search import Caution
from skymule.mission.checks.close_passes import PairJudge
from skymule.mission.planner import calls_for, fleet_of, make_plan
from skymule.mission.prediction.footprint import footprint, gap_m, overlap, overshoot_m
from skymule.mission.prediction.separation import Meetings
from skymule.mission.strategy import Strategy
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Flight
from tests.flying import Flying, until
from tests.sites import MAP, at, cluster, site, uav

EXCLUSIVE, SHARED_ROUTES = Flight(), Flight(exclusive_routes=False)


def plan(built, strategy="fleet", **options):
    return make_plan(built, load_terrain(built), Strategy(strategy), **options)


def sortie(number, pad, *places):
    """Planned alone, with its track moved onto the map that all these share."""
    clusters = [cluster(f"c{n}", *place) for n, place in enumerate(places)]
    (alone,) = plan(site(clusters, [uav(number, *pad)])).sorties
    return replace(alone, track=replace(alone.track, points=np.add(alone.track.points, (*pad, 0))))


def fault(a, b, flight=EXCLUSIVE):
    return PairJudge(flight, MAP).fault(a, a.track, b, b.track) or ""


def test_sorties_that_cannot_be_parted_wait_for_a_landing_that_is_ten_percent_late():
    clusters, uavs = [cluster("a", 0, 800), cluster("b", 14, 800)], [uav(1, -100), uav(2, 100)]
    first, second = plan(site(clusters, uavs), "one-side").sorties
    assert second.start_s > first.end_s * 1.1
    assert "can come within" in fault(first, replace(second, start_s=first.end_s * 1.09))


def test_one_aircraft_goes_round_the_route_of_another_and_both_fly_at_once():
    in_line = site([cluster("a", 0, 3000), cluster("b", 0, 3600)], [uav(1), uav(2, 0, -60)])
    safe, unsafe = (
        plan(in_line, one_per_trip=True),
        plan(with_shared_routes(in_line), one_per_trip=True),
    )
    assert [each.start_s for each in safe.sorties] == [0, 0]
    assert safe.round_s < unsafe.round_s * 1.1


def test_a_detour_is_taken_only_if_the_battery_can_pay_for_it():
    def planned(battery_wh):
        uavs = [uav(1, battery_wh=100), uav(2, 0, -60, battery_wh=battery_wh)]
        return plan(site([cluster("a", 0, 3000), cluster("b", 0, 3600)], uavs), "one-side").sorties

    roomy = planned(107)
    assert [each.start_s for each in roomy] == [0, 0]
    first, second = planned(max(each.track.energy_wh for each in roomy) / 0.75 * 0.995)
    assert first.uav != second.uav
    assert second.start_s > first.end_s


def test_the_search_finds_routes_that_do_not_cross_where_the_quickest_do():
    built = paper_site(3, 3, 9)
    fleet = fleet_of(built, load_terrain(built), {})
    problem, rounds = FleetProblem(fleet, calls_for(built, fleet)[0]), RoundBuilder(fleet, 0)
    blind, cautious = problem.solve(0), problem.solve(0, Caution(0.5))
    assert rounds.rough_s(cautious) < rounds.unhindered_s(blind) * 1.1 < rounds.rough_s(blind)


def test_the_count_of_crossings_follows_every_change():
    chance = np.random.default_rng(1)
    stops = chance.uniform(0, 2000, (12, 2))

    def line(start, end):
        return shapely.LineString(stops[[start, end]])

    crossings, hops = Crossings([line] * 3, 25), [set(), set(), set()]
    for aircraft in chance.integers(3, size=40):
        old, hops[aircraft] = hops[aircraft], set(pairwise(chance.permutation(12)[:4].tolist()))
        crossings.change(aircraft, [*hops[aircraft]] * 2, [*old] * 2)
        pairs = [(a, b) for own, other in combinations(hops, 2) for a in own for b in other]
        assert crossings.count == sum(line(*a).distance(line(*b)) <= 25 for a, b in pairs)


@pytest.mark.parametrize("accel_mps2", [0.5, 2.5, 5])
@pytest.mark.parametrize("speed_mps", [3, 14, 33])
def test_no_interrupted_approach_ends_beyond_the_overshoot(speed_mps, accel_mps2):
    def move(speed):
        return Move((0, 0, 0), (5000, 0, 0), Limits(speed, 1, 1, accel_mps2))

    approach = move(speed_mps)
    for left_s in np.linspace(0.1, approach.ramp_s, 30):
        done_m, speed, _ = approach.along(approach.duration_s - left_s)
        assert done_m + speed * move(speed).ramp_s / 2 < 5000 + overshoot_m(speed_mps)


def test_an_aircraft_that_brakes_past_its_cluster_counts_there():
    north, across = sortie(1, (0, 0), (0, 1000)), sortie(2, (-500, 1028), (500, 1028))
    assert "can come within 1" in fault(north, across)
    assert overlap(north.track, across.track, gap_m(EXCLUSIVE))
    further = sortie(2, (-500, 1050), (500, 1050))
    assert not fault(north, further)
    assert not overlap(north.track, further.track, gap_m(EXCLUSIVE))


def test_the_footprint_holds_the_way_from_an_overshoot_to_the_next_leg():
    bend = sortie(1, (0, 0), (0, 1000), (1000, 1300))
    before, corner, after = bend.track.at([0, *(stay.start_s for stay in bend.track.stays)])[:, :2]
    halt = corner + (corner - before) / np.linalg.norm(corner - before) * 12
    assert footprint(bend.track).buffer(0.5).covers(shapely.LineString([halt, after]))


def test_a_route_over_a_pad_meets_the_column_above_it():
    over, under = sortie(1, (0, 0), (0, 2000)), sortie(2, (5, 1500), (900, 1500))
    assert "can come within" in fault(over, under)
    assert Meetings(over.track, under.track, EXCLUSIVE)


def test_the_validator_follows_a_return_path_that_leaves_the_route():
    loop, beside = sortie(1, (0, 0), (0, 800), (300, 800)), sortie(2, (-300, 0), (-300, 800))
    assert not fault(loop, beside)
    items = list(loop.items)
    seq = max(n for n, item in enumerate(items) if item.command == Command.WAYPOINT)
    assert seq > loop.track.seq[-1]
    items[seq] = replace(items[seq], **at(-290, 400))
    assert "can come within" in fault(replace(loop, items=tuple(items)), beside)


@pytest.mark.parametrize(("higher_m", "meets"), [(31, True), (44, False)])
def test_a_difference_in_height_counts_only_beyond_the_barometers_disagreement(higher_m, meets):
    low, high = sortie(1, (0, -500), (0, 500)), sortie(2, (-500, 0), (500, 0))
    rise_m = low.track.points[:, 2].max() + higher_m - high.track.points[:, 2].max()
    high = replace(
        high,
        track=replace(high.track, points=np.add(high.track.points, (0, 0, rise_m))),
        items=tuple(replace(item, alt_m=item.alt_m + rise_m) for item in high.items),
    )
    assert bool(fault(low, high)) == bool(fault(low, high, SHARED_ROUTES)) == meets
    assert bool(Meetings(low.track, high.track, SHARED_ROUTES)) == meets
    assert Meetings(low.track, high.track, EXCLUSIVE)  # an emergency landing falls through


def test_after_a_restart_a_crossing_sortie_waits_until_the_first_is_down(tmp_path):
    crossing = site([cluster("a", 0, 500), cluster("b", 14, 500)], [uav(1, -40), uav(2, 40)])
    flying, names = (
        Flying(crossing, tmp_path, settings={"strategy": Strategy.ONE_SIDE}),
        ("uav1", "uav2"),
    )
    most_airborne = 0

    async def restart_in_flight():
        nonlocal most_airborne
        await until(lambda: any(map(flying.is_airborne, names)))
        await flying.kill()
        flying.start()
        while flying.running:
            most_airborne = max(most_airborne, sum(map(flying.is_airborne, names)))
            await asyncio.sleep(1)

    flying.fly(restart_in_flight)
    assert {ending.job.sortie.uav.name for ending in flying.endings} == set(names)
    assert most_airborne == 1


@pytest.mark.parametrize("keys", [{}, {"exclusive_routes": False}], ids=["default", "shared"])
def test_a_recall_brings_two_aircraft_together_only_on_shared_routes(tmp_path, keys):
    clusters, uavs = [cluster("a", 0, 1500), cluster("b", 0, 2600)], [uav(1), uav(2, 0, -60)]
    flying = Flying(site(clusters, uavs, **keys), tmp_path, settings={"one_per_trip": True})

    async def recall_the_leader():
        names = "uav1", "uav2"
        await until(
            lambda: any(flying.is_airborne(n) and flying.truth(n).point[1] > 1200 for n in names)
        )
        for name in sorted(names, key=lambda n: -flying.truth(n).point[1]):
            flying.give("recall", name)
            await until(lambda name=name: flying.truth(name).point[1] < 300)

    flying.fly(recall_the_leader)
    assert (flying.record.least_separation_m < 20) == bool(keys)
