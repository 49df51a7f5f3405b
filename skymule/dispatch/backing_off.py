"""Growing pauses for a cluster at which sorties achieve nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from skymule.dispatch.reasons import Cause, Reason
from skymule.dispatch.situation import Setback
from skymule.weather.series import DAY_S, HOUR_S

AFTER_A_VISIT_S = 2.0 * HOUR_S, 4.0 * DAY_S
AFTER_A_SORTIE_S = 300.0, 1.0 * DAY_S
"""The first pause and the longest: after visits that did no good, and sorties that made none."""
AFTER_A_RISK_S = 2.0 * DAY_S, 14.0 * DAY_S
_GROWTH = 3
_FAILURES_TO_TELL, _FUTILE_FETCHES_TO_TELL = 3, 2


class Pause(NamedTuple):
    charging_until_s: float = -math.inf
    """Until then the cluster is visited only for its data."""
    fetching_until_s: float = -math.inf
    """Until then it is visited only for its charge."""
    visits_until_s: float = -math.inf
    reason: Reason | None = None
    """It stands through the next attempt too, so that it is told once."""


def pause_after(setbacks: Sequence[Setback], futile_fetches_s: Sequence[float]) -> Pause:
    no_charge_s = [each.unix_s for each in setbacks if each.took_no_charge]
    failed_s = [each.unix_s for each in setbacks if not each.took_no_charge]
    is_risky, reason = any(each.is_risky for each in setbacks), None
    if len(failed_s) >= _FAILURES_TO_TELL and not no_charge_s:
        reason = Reason(Cause.SORTIES_FAIL, f"{len(failed_s)} sorties in a row failed to serve it")
    elif len(futile_fetches_s) >= _FUTILE_FETCHES_TO_TELL:
        text = "visits free none of its buffer. Check its sink, and the aircraft's payloads"
        reason = Reason(Cause.NO_DATA, text)
    elif no_charge_s:
        reason = Reason(Cause.NO_CHARGE, "it was visited, and took no charge")
    return Pause(
        _until_s(no_charge_s, *AFTER_A_VISIT_S),
        _until_s(futile_fetches_s, *AFTER_A_VISIT_S),
        _until_s(failed_s, *(AFTER_A_RISK_S if is_risky else AFTER_A_SORTIE_S)),
        reason,
    )


def _until_s(times_s: Sequence[float], first_s: float, longest_s: float) -> float:
    if not times_s:
        return -math.inf
    return times_s[-1] + min(first_s * float(_GROWTH ** min(len(times_s) - 1, 20)), longest_s)
