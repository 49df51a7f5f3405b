"""How long an aircraft stays at a cluster."""

import math

from skymule.mission.paper import charge_time_s
from skymule.site.model import Cluster, Uav

_MARGIN_S = 1
"""The charger is switched a moment after the wait begins."""


def work_s(uav: Uav, cluster: Cluster) -> float:
    """Charging and downloading run side by side, so the longer one counts."""
    return max(charge_time_s(uav, cluster), cluster.data_kb / uav.download_kb_per_s)


def stay_s(uav: Uav, cluster: Cluster, parts: int = 1) -> int:
    """The wait of one visit, where the cluster's work is split over `parts` visits."""
    return math.ceil(work_s(uav, cluster) / parts) + _MARGIN_S
