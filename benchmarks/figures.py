"""Draws the paper's figures 3, 4 and 5 into docs/figures.

python -m benchmarks.figures
"""

from pathlib import Path
from statistics import mean

import matplotlib.pyplot as plt

from benchmarks.sites import paper_site
from skymule.mission import paper
from skymule.mission.strategy import Strategy
from tests.mission.test_paper import optimum_by_linear_programming

FOLDER = Path(__file__).parents[1] / "docs" / "figures"
SEEDS = range(50)
STYLES = {"optimum": "k--", "greedy": "C0o", "one-side": "C1s-", "random": "C2^-"}


def utilities(clusters: int, layout: str) -> dict[str, float]:
    found = {name: [] for name in STYLES}
    for seed in SEEDS:
        table = paper.utilities(paper_site(seed, 5, clusters, layout))
        found["optimum"].append(optimum_by_linear_programming(table))
        for name in list(STYLES)[1:]:
            found[name].append(paper.total_utility(table, paper.match(table, Strategy(name), seed)))
    return {name: mean(values) for name, values in found.items()}


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    sizes = list(range(25, 41))
    results = {layout: [utilities(size, layout) for size in sizes] for layout in ("grid", "random")}

    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True, layout="constrained")
    for panel, (layout, rows) in zip(panels, results.items(), strict=True):
        for name, style in STYLES.items():
            panel.plot(sizes, [row[name] for row in rows], style, label=name, markersize=4)
        panel.set(title=f"{layout} layout, 5 UAVs", xlabel="clusters")
        for size, row in ((25, rows[0]), (40, rows[-1])):
            print(layout, size, {name: round(value, 1) for name, value in row.items()})
    panels[0].set_ylabel("system utility (kB/s)")
    panels[0].legend()
    figure.savefig(FOLDER / "figure-3.png", dpi=90)

    figure, (bars, gaps) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    rows = results["random"]
    for n, name in enumerate(("greedy", "one-side", "random")):
        bars.bar(
            [size + 1.2 * (n - 1) for size in sizes[::5]],
            [row[name] for row in rows[::5]],
            1.2,
            label=name,
        )
        if n:
            gaps.plot(
                sizes,
                [row["greedy"] - row[name] for row in rows],
                STYLES[name],
                label=name,
                markersize=4,
            )
    bars.set(xlabel="clusters", ylabel="system utility (kB/s)", xticks=sizes[::5])
    gaps.set(xlabel="clusters", ylabel="behind greedy (kB/s)", ylim=0)
    bars.legend()
    gaps.legend()
    figure.savefig(FOLDER / "figure-4.png", dpi=90)

    site = paper_site(0, uavs=2, clusters=25)
    matching = paper.greedy(paper.utilities(site))
    figure, panels = plt.subplots(2, 1, figsize=(10, 5), sharex=True, layout="constrained")
    for number, (panel, uav) in enumerate(zip(panels, site.uavs, strict=True)):
        times = [paper.travel_time_s(uav, cluster) for cluster in site.clusters]
        own = [n for n, matched in matching.items() if matched == number]
        passed = [
            n
            for n, time_s in enumerate(times)
            if n not in own and time_s < max(times[m] for m in own)
        ]
        panel.plot(range(1, 26), times, "k*", label="travel time")
        for chosen, style, label in (
            (own, "C0s", "matched"),
            (passed, "C3o", "nearer, but not matched"),
        ):
            panel.plot(
                [n + 1 for n in chosen],
                [times[n] for n in chosen],
                style,
                label=label,
                markersize=11,
                fillstyle="none",
            )
        panel.set(title=uav.name, ylabel="seconds")
    panels[1].set_xlabel("cluster")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    figure.savefig(FOLDER / "figure-5.png", dpi=90)


if __name__ == "__main__":
    main()
