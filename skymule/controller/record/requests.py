"""Turns what an operator asks for, by command or by the JSON API, into orders."""

import difflib
import sqlite3
from collections.abc import Collection, Mapping, Sequence

from skymule.controller.record.orders import Order, UntimelyError, Verb
from skymule.controller.record.renaming import renamings
from skymule.controller.record.standing import Standing
from skymule.controller.record.status import fleet_of
from skymule.errors import InputError
from skymule.site.model import Site, folded_name

LANDING_WARNING = (
    "will land on whatever lies below it, and stay there until someone fetches it. "
    "This cannot be taken back."
)


class UnknownNameError(InputError):
    pass


def orders_for(
    database: sqlite3.Connection,
    sites: Sequence[Site],
    what: Verb,
    uavs: Sequence[str],
    clusters: Sequence[str],
    *,
    new_battery: bool = False,
) -> list[Order]:
    """A name counts if either site has it: the one in force, or the one in the file.

    Until a renaming is in force, the new name stands for the old.
    """
    fleet = list(dict.fromkeys(uav.name for site in sites for uav in fleet_of(database, site)))
    known = {cluster.name for site in sites for cluster in site.clusters}
    uavs = [_spelled(name, fleet, "aircraft") for name in uavs]
    clusters = [_spelled(name, known, "cluster") for name in clusters]
    if what is Verb.RECALL and not uavs:
        uavs = fleet
    renamed = renamings(sites[0], sites[-1])
    uavs, clusters = _as_in_force(uavs, renamed.uavs), _as_in_force(clusters, renamed.clusters)
    if what is Verb.PAUSE and not uavs:
        uavs = _all_that_can_pause(Standing.read(database))
    return [
        Order(what, uav, cluster, new_battery)
        for uav in dict.fromkeys(uavs) or [None]
        for cluster in dict.fromkeys(clusters) or [None]
    ]


def orders_in_force(standing: Standing, site: Site, what: Verb, uavs: Sequence[str]) -> list[Order]:
    """For aircraft alone, by the names in force, with no need of the database."""
    fleet = list(dict.fromkeys([*(uav.name for uav in site.uavs), *standing.in_flight]))
    if not uavs and what is not Verb.LAND:
        uavs = _all_that_can_pause(standing) if what is Verb.PAUSE else fleet
    names = dict.fromkeys(_spelled(name, fleet, "aircraft") for name in uavs)
    return [Order(what, name) for name in names] or [Order(what)]


def _all_that_can_pause(standing: Standing) -> list[str]:
    flights = standing.in_flight.items()
    if not (uavs := [n for n, f in flights if not f.taken_over and f.ordered != Verb.LAND]):
        raise UntimelyError("no aircraft is on a sortie that can be paused.")
    return uavs


def _as_in_force(names: Sequence[str], renamed: Mapping[str, str]) -> list[str]:
    old_names = {new: old for old, new in renamed.items() if new not in renamed}
    return [old_names.get(name, name) for name in names]


def _spelled(name: str, known: Collection[str], kind: str) -> str:
    """As the site file has it. No two of its names differ only by case."""
    folded = folded_name(name)
    if name in known:
        return name
    if found := next((each for each in known if each.casefold() == folded), None):
        return found
    close = difflib.get_close_matches(name[:80], sorted(known), n=1)
    hint = f" The nearest name is {close[0]}." if close else ""
    raise UnknownNameError(f"the site has no {kind} {name!r}.{hint}")
