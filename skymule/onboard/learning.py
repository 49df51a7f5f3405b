"""Makes out the sortie from the mission on board and the controller's briefing."""

from collections.abc import Sequence

from skymule.errors import OperationError
from skymule.mavlink.items import Command, Item
from skymule.mission.plan import Sortie, Visit
from skymule.mission.prediction.track import predict, takes_off_next
from skymule.site.geodesy import Map
from skymule.site.model import Cluster, Flight, Uav
from skymule.telemetry.briefing.contents import AIRCRAFT_KEYS, FLIGHT_KEYS, Briefing, checksum


def learn(briefing: Briefing, stored: Sequence[Item], system_id: int) -> tuple[Sortie, Flight, Map]:
    """Raises `OperationError` unless the two belong together."""
    if checksum(stored) != briefing.mission:
        raise OperationError("the autopilot holds another mission")
    items = [i if i.has_position else Item.order(i.command, *i.params[:3]) for i in stored]
    try:
        # The autopilot's own home is wherever it believes itself. The last landing is the pad.
        items[0] = pad = next(
            item
            for seq, item in enumerate(items)
            if item.command == Command.LAND and not takes_off_next(items, seq)
        )
        unused = {"name": "this aircraft", "link": "-", "pad_charge_w": 1}
        keys = {
            key: value for key, value in briefing.aircraft.items() if key in AIRCRAFT_KEYS
        } | unused
        keys |= {"system_id": system_id, "pad": {"lat": pad.lat, "lon": pad.lon}}
        uav = Uav.model_validate(keys)
        flight = Flight.model_validate(
            {k: v for k, v in briefing.flight.items() if k in FLIGHT_KEYS}
        )
        track = predict(items, uav, flight, flat := Map(uav.pad))
        visits = [
            Visit(_cluster(items, stay.seq, stop.cluster), 1)
            for stay, stop in zip(track.stays, briefing.stops, strict=True)
        ]
    except (ValueError, KeyError, StopIteration) as error:
        raise OperationError("it does not understand the briefing. Update the payload") from error
    return Sortie(uav, tuple(visits), tuple(items), track), flight, flat


def _cluster(items: Sequence[Item], stay_seq: int, number: int) -> Cluster:
    """Only its place, and how it is visited, are known."""
    spot = next(item for item in items[stay_seq:0:-1] if item.has_position)
    place = {"lat": spot.lat, "lon": spot.lon, "name": str(number)}
    visit = "land" if spot.command == Command.LAND else "hover"
    return Cluster.model_validate(
        place | {"visit": visit, "capacity_j": 1, "residual_j": 0, "sensors": 1, "data_kb": 0}
    )
