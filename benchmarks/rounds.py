"""How soon `fleet` ends a round, beside the paper's optimum, the true optimum and OR-Tools.

python -m benchmarks.rounds [paper] [optimum] [ortools]
"""

import sys
import time
from statistics import mean

from benchmarks.sites import machine, paper_site
from skymule.mission.planner import make_plan
from skymule.mission.search import Carrier
from skymule.mission.strategy import Strategy
from skymule.site.elevation_files import load_terrain
from tests.mission.optimum import exact_carriers, proven_round_s


def against_the_paper() -> None:
    ratios, kept, single = [], [], []
    for seed in range(20):
        site = paper_site(seed)
        terrain = load_terrain(site)
        greedy, fleet = (
            make_plan(site, terrain, each) for each in (Strategy.GREEDY, Strategy.FLEET)
        )
        ratios.append(greedy.round_s / fleet.round_s)
        kept.append(fleet.utility / greedy.utility)
        one = make_plan(site, terrain, one_per_trip=True)
        single.append((greedy.round_s / one.round_s, one.utility / greedy.utility))
    print(f"greedy / fleet, 20 seeds: mean {mean(ratios):.2f}, least {min(ratios):.2f}")
    print(f"utility kept: mean {mean(kept):.1%}, least {min(kept):.1%}")
    sooner, utility = map(mean, zip(*single, strict=True))
    print(f"with --one-per-trip: {sooner:.2f} times sooner, {utility:.1%} of the utility")


def against_the_optimum() -> None:
    """The optimum ignores separation, and the plan does not, so the gap is an upper bound."""
    gaps = []
    for seed in range(20):
        site = paper_site(seed, uavs=2 + seed % 2, clusters=10)
        if seed % 4 > 1:  # a mixed fleet whose batteries force several trips
            uavs = (
                u.model_copy(update={"battery_wh": 110 + 40 * n, "speed_mps": 33 - 5 * n})
                for n, u in enumerate(site.uavs)
            )
            site = site.model_copy(update={"uavs": tuple(uavs)})
        plan = make_plan(site, load_terrain(site))
        gaps.append(plan.round_s / proven_round_s(exact_carriers(site)) - 1)
    print(
        f"above the proven optimum, 20 sites of 10 clusters: "
        f"mean {mean(gaps):.2%}, most {max(gaps):.2%}"
    )


def against_ortools() -> None:
    """Both solve the same tables, without separation. OR-Tools gets as long as all of our plan."""
    ratios = []
    for seed in range(10):
        site = paper_site(seed)
        if seed % 2:
            uavs = tuple(u.model_copy(update={"battery_wh": 130}) for u in site.uavs)
            site = site.model_copy(update={"uavs": uavs})
        terrain, began = load_terrain(site), time.perf_counter()
        plan = make_plan(site, terrain)
        allowed_s = time.perf_counter() - began
        theirs_s = ortools_round_s(exact_carriers(site), allowed_s)
        ratios.append(theirs_s / plan.round_s)
        print(f"  seed {seed}: {allowed_s:.1f} s each, OR-Tools / fleet = {ratios[-1]:.3f}")
    print(f"OR-Tools / fleet: mean {mean(ratios):.3f}, least {min(ratios):.3f}")


def ortools_round_s(carriers: list[Carrier], allowed_s: float, reloads: int = 4) -> float:
    """One vehicle per aircraft, with optional visits to its pad that refill the battery.

    Its search pays for all energy in recharge time, also that of the last trip, which a routing
    dimension cannot leave out. Its solutions are then priced as ours are.
    """
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    visits, fleet = len(carriers[0].stop_of), len(carriers)
    pads = [visits + n for n in range(fleet)]
    owner = [*[None] * visits, *range(fleet), *(n for n in range(fleet) for _ in range(reloads))]
    stops = [*carriers[0].stop_of, *(carriers[n].pad for n in owner[visits:])]
    manager = pywrapcp.RoutingIndexManager(len(stops), fleet, pads, pads)
    model, nodes, times, energies = pywrapcp.RoutingModel(manager), range(len(stops)), [], []
    for c in carriers:
        budget = int(c.budget_wh * 100)
        stay_s = [*c.visit_s, *[0] * fleet, *[c.turnaround_s] * (fleet * reloads)]
        stay_wh = [*c.visit_wh, *[0] * (fleet + fleet * reloads)]
        hop_s, hop_wh = (
            [[0 if a == b else table[a][b] for b in stops] for a in stops]
            for table in (c.hop_s, c.hop_wh)
        )
        busy = [
            [
                int(stay_s[a] + hop_s[a][b] + (stay_wh[a] + hop_wh[a][b]) * c.recharge_s_per_wh)
                for b in nodes
            ]
            for a in nodes
        ]
        used = [
            [
                int((stay_wh[a] + hop_wh[a][b]) * 100) + 1 - budget * (a >= visits + fleet)
                for b in nodes
            ]
            for a in nodes
        ]
        times.append(model.RegisterTransitMatrix(busy))
        energies.append(model.RegisterTransitMatrix(used))
    model.AddDimensionWithVehicleTransits(times, 0, 10**7, True, "time")
    model.AddDimensionWithVehicleTransits(energies, budget, budget, True, "energy")
    energy = model.GetDimensionOrDie("energy")
    for node in range(visits):
        energy.SlackVar(manager.NodeToIndex(node)).SetValue(0)
    for node in range(visits + fleet, len(stops)):
        index = manager.NodeToIndex(node)
        model.AddDisjunction([index], 0)
        model.VehicleVar(index).SetValues([-1, owner[node]])
    for vehicle, evaluator in enumerate(times):
        model.SetArcCostEvaluatorOfVehicle(evaluator, vehicle)
    model.GetDimensionOrDie("time").SetGlobalSpanCostCoefficient(100)
    for node in range(visits):  # lets it start from a partial solution, which it then completes
        model.AddDisjunction([manager.NodeToIndex(node)], 10**8)

    best = [float("inf")]

    def rate() -> None:
        """Every solution that it passes is priced by our model, and the best one counts."""
        finishes, served = [], 0
        for vehicle, carrier in enumerate(carriers):
            trips, index = [[]], model.NextVar(model.Start(vehicle)).Value()
            while not model.IsEnd(index):
                node = manager.IndexToNode(index)
                trips[-1].append(node) if node < visits else trips.append([])
                index = model.NextVar(index).Value()
            served += sum(map(len, trips))
            finishes.append(carrier.finish_s([carrier.trip(tuple(t)) for t in trips if t]))
        if served == visits:
            best[0] = min(best[0], max(finishes))

    model.AddAtSolutionCallback(rate)
    parameters = pywrapcp.DefaultRoutingSearchParameters()
    parameters.first_solution_strategy = (
        routing_enums_pb2.FirstSolutionStrategy.PARALLEL_CHEAPEST_INSERTION
    )
    parameters.local_search_metaheuristic = (
        routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    )
    parameters.time_limit.FromMilliseconds(int(allowed_s * 1000))
    model.SolveWithParameters(parameters)
    return best[0]


if __name__ == "__main__":
    parts = {"paper": against_the_paper, "optimum": against_the_optimum, "ortools": against_ortools}
    print(machine())
    for name in sys.argv[1:] or parts:
        parts[name]()
