"""How a round ended, as plain values."""

from typing import Any

from skymule.controller.fleet import Round
from skymule.controller.session import Session


def result_of(session: Session, ledger: Round) -> dict[str, Any]:
    sorties = [
        {
            "uav": ending.order.sortie.uav.name,
            "clusters": ending.order.sortie.clusters,
            "served": [ending.order.sortie.clusters[index] for index in sorted(ending.served)],
            "outcome": ending.outcome,
            "reason": ending.reason,
            "duration_s": round(ending.duration_s, 1),
            "planned_s": round(ending.order.sortie.track.duration_s, 1),
            "energy_wh": round(ending.used_wh, 1),
            "planned_wh": round(ending.order.sortie.track.energy_wh, 1),
        }
        for ending in ledger.endings
    ]
    site = session.site
    return {
        "format": 1,
        "flown_by": session.world.name,
        "succeeded": ledger.succeeded,
        "sorties": sorties,
        "unserved": [{"cluster": name, "reason": why} for name, why in ledger.unserved.items()],
        "grounded": session.fleet.grounded,
        "data_bytes": {c.name: session.archive.total_bytes(c.radio_id) for c in site.clusters},
        "folder": str(session.settings.folder),
    }
