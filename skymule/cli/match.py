from skymule.cli import options
from skymule.cli.printing import print_json, print_table
from skymule.errors import InputError
from skymule.mission.strategy import Strategy


def match(
    site_file: options.SiteFile,
    strategy: options.StrategyName = Strategy.GREEDY,
    seed: options.Seed = 0,
    reports: options.Reports = None,
    as_json: options.Json = False,
) -> None:
    """The paper's matching alone: flat ground, endless batteries.

    Example: skymule match site.toml --strategy one-side --json
    """
    from skymule.mission import paper

    if strategy is Strategy.FLEET:
        raise InputError('fleet is no matching of the paper. Use "skymule plan" for it.')
    site = options.site_from(site_file, reports)
    table = paper.utilities(site)
    matching = dict(sorted(paper.match(table, strategy, seed).items()))
    utility = paper.total_utility(table, matching)
    pairs = {site.clusters[cluster].name: site.uavs[uav].name for cluster, uav in matching.items()}
    if as_json:
        print_json({"utility": utility, "pairs": pairs})
        return
    rows = [
        (u.name, ", ".join(c for c, name in pairs.items() if name == u.name)) for u in site.uavs
    ]
    print_table(("aircraft", "clusters"), rows)
    print(f"{strategy}: utility {utility:.3f} kB/s.")
