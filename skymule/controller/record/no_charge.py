"""When a visit counts as not having charged, and the alarm that says so."""

from skymule.controller.record.events import EventRecord
from skymule.controller.stops import NO_CHARGE
from skymule.site.rounding import shown_apart

WORTH_CHECKING_J = 1.0
_CHARGED_SHARE = 0.5


def is_too_little(gained_j: float, expected_j: float) -> bool:
    return expected_j > WORTH_CHECKING_J and gained_j < expected_j * _CHARGED_SHARE


def tell_of_no_charge(
    alarms: EventRecord, cluster: str, gained_j: float, planned_j: float, landings: int = 1
) -> None:
    gained, planned = shown_apart(gained_j, planned_j)
    alarms.failed(
        NO_CHARGE.of(cluster),
        f"Cluster {cluster} did not charge{' in two landings' * (landings > 1)}: it gained "
        f"{gained} J of the {planned} J planned. Check the charger and where the "
        "aircraft lands.",
    )
