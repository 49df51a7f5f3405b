"""The same sortie, flown more slowly. A head wind then draws far less current."""

from collections.abc import Iterator
from dataclasses import replace

from skymule.mavlink.items import Command, Item, Speed
from skymule.mission.plan import Sortie
from skymule.mission.prediction.track import predict
from skymule.site.geodesy import Map
from skymule.site.model import Flight

_SHARES = 0.8, 0.66, 0.55
"""Of `speed_mps`."""


def slower(sortie: Sortie, flight: Flight, flat: Map) -> Iterator[Sortie]:
    """Each slower than the last. None is validated."""
    fastest_mps = max(item.params[1] for item in sortie.items if _sets_speed(item))
    for share in _SHARES:
        if (most_mps := round(sortie.uav.speed_mps * share, 1)) < fastest_mps - 0.5:
            items = tuple(_at_most(item, most_mps) for item in sortie.items)
            yield replace(sortie, items=items, track=predict(items, sortie.uav, flight, flat))


def _sets_speed(item: Item) -> bool:
    return item.command == Command.CHANGE_SPEED and item.params[0] == Speed.GROUND


def _at_most(item: Item, speed_mps: float) -> Item:
    if not _sets_speed(item) or item.params[1] <= speed_mps:
        return item
    return Item.order(Command.CHANGE_SPEED, Speed.GROUND.value, speed_mps, -1)
