"""python -m benchmarks.campaign.supervisor [--rounds 24] [--first-seed 0]

The campaign with payloads, longer stays and trouble at the clusters. Each round is flown with the
supervisor on board and without it. Exits 1 on a breach.
"""

import argparse
import asyncio
import gc
import math
import multiprocessing
import os
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.campaign.trial import Trial
from benchmarks.campaign.umpire import NEVER

_WORK = {"sensors": 1, "capacity_j": 6000, "residual_j": 2400}
_AIRCRAFT = {"charger_w": 20}
"""Stays of three minutes."""
_MISS_M = 4.0


class SupervisorTrial(Trial):
    def __init__(self, seed: int, folder: Path, supervises: bool) -> None:
        super().__init__(seed, folder, _WORK, _AIRCRAFT, ferry=True)
        self.flying.sim.ferry.supervises = supervises
        self.faults[self.payload_down] = 5
        self.at_once.append(self.payload_down)
        for each in self.flying.field.clusters:
            luck = self._luck(each.cluster.name)
            each.accepts_charge = luck.random() > 0.05
            if luck.random() < 0.1:  # the sun has filled it
                each.charge(math.inf, 0)

    def _luck(self, *of: object) -> random.Random:
        """The same with the supervisor and without, however the rest of the round goes."""
        return random.Random(f"{self.seed} {of}")

    async def meddle(self) -> None:
        landings = Counter[str]()
        watching = [
            asyncio.create_task(self._at_the_clusters(uav.name, landings))
            for uav in self.flying.site.uavs
        ]
        await super().meddle()
        for task in watching:
            task.cancel()

    async def payload_down(self, name: str) -> None:
        self.flying.sim.ferry.kill_payload(name)
        await asyncio.sleep(self.chance.expovariate(1 / 60))
        self.flying.sim.ferry.restart_payload(name)

    async def _at_the_clusters(self, name: str, landings: Counter[str]) -> None:
        """Injects the trouble, and counts the energy from the first charger on to the last off."""
        flying, counts, pilot = self.flying, self.umpire.counts, self.flying.pilot(name)
        received_j, used_wh, idle_wh, was_down, is_visiting = 0.0, 0.0, 0.0, False, False
        weakens_s, weakens_to = math.inf, 1.0
        while True:
            await asyncio.sleep(1)
            here = pilot.body.true_point[:2]
            near = min(flying.field.clusters, key=lambda each: math.dist(each.point, here))
            spent_wh, used_wh = max(pilot.battery.counted_wh - used_wh, 0), pilot.battery.counted_wh
            counts["Wh in all"] += spent_wh
            if math.dist(near.point, here) > 7 or not pilot.armed:
                idle_wh, was_down, is_visiting, weakens_s = 0, False, False, math.inf
                pilot.landing_error_m = 0
                continue
            if pilot.navigator.descending and not was_down:
                landings[near.cluster.name] += 1
                luck = self._luck(near.cluster.name, landings[near.cluster.name])
                misses, weakens = luck.random() < 0.15, luck.random() < 0.15
                pilot.landing_error_m = _MISS_M * misses
                counts["fault: landing beside the coil"] += misses
                if weakens and not is_visiting:
                    weakens_s, weakens_to = luck.uniform(10, 120), luck.uniform(0.45, 0.8)
            was_down = (pilot.navigator.descending and not pilot.spooling) or pilot.landed
            is_visiting |= pilot.charger_on
            idle_wh += spent_wh * (is_visiting and near.received_j == received_j)
            received_j = near.received_j
            if pilot.charger_on:
                counts["Wh for nothing"] += idle_wh
                idle_wh, weakens_s = 0, weakens_s - 1
            if weakens_s <= 0:
                pilot.battery.left_wh *= weakens_to
                weakens_s = math.inf
                counts["fault: battery weakens in a stay"] += 1


def both_ways(seed: int) -> list[Counter[str]]:
    gc.set_threshold(50_000, 20, 20)
    found = []
    for supervises in (True, False):
        with tempfile.TemporaryDirectory() as folder:
            trial = SupervisorTrial(seed, Path(folder), supervises)
            found.append(counts := trial.run())
            counts["clusters charged"] = len(trial.flying.charged)
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=24)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.rounds)
    totals = [Counter(dict.fromkeys(NEVER, 0)) for _ in range(2)]
    with multiprocessing.Pool(given.workers) as pool:
        for seed, pair in zip(seeds, pool.imap(both_ways, seeds), strict=True):
            for word, total, counts in zip(("on", "off"), totals, pair, strict=True):
                total.update(counts)
                told = [name for name in (*NEVER, "field landings") if counts[name]]
                print(
                    f"seed {seed}, {word}: {counts['sorties']} sorties", *told, sep="; ", flush=True
                )
    print("    on     off")
    for name in sorted(totals[0].keys() | totals[1].keys()):
        print(f"{totals[0][name]:6.0f}  {totals[1][name]:6.0f}  {name}")
    return int(any(total[breach] for total in totals for breach in NEVER))


if __name__ == "__main__":
    sys.exit(main())
