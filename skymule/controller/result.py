"""How a round ended, as plain values."""

from typing import Any

from skymule.controller.dispatch.ledger import Round
from skymule.controller.phase import Outcome
from skymule.controller.record.calls import calls_since
from skymule.controller.run import Controller


def result_of(controller: Controller, ledger: Round) -> dict[str, Any]:
    sorties = [
        {
            "uav": ending.job.sortie.uav.name,
            "clusters": ending.job.sortie.clusters,
            "served": [ending.job.sortie.clusters[index] for index in sorted(ending.served)],
            "outcome": ending.outcome,
            "reason": ending.reason,
            "duration_s": round(ending.duration_s, 1),
            "planned_s": round(ending.job.sortie.track.duration_s, 1),
            "energy_wh": round(ending.used_wh, 1),
            "planned_wh": round(ending.job.sortie.track.energy_wh, 1),
        }
        for ending in ledger.endings
    ]
    site = controller.site
    return {
        "format": 1,
        "flown_by": controller.world.name,
        "succeeded": ledger.succeeded,
        "sorties": sorties,
        "unserved": [{"cluster": name, "reason": why} for name, why in ledger.unserved.items()],
        "skipped": ledger.skipped,
        "grounded": dict(controller.record.standing.grounded),
        "data_bytes": {c.name: controller.home.total_bytes(c.radio_id) for c in site.clusters},
        "folder": str(controller.settings.folder),
    }


def result_of_stopped(controller: Controller, began_s: float) -> dict[str, Any]:
    """Of a run that did not come to an end by itself: the sorties since it began."""
    database, sorties = controller.database, []
    for number, uav, outcome, reason, *figures in database.execute(
        "SELECT id, uav, outcome, coalesce(reason, ''), ended_s - launched_s, planned_s, used_wh, "
        "planned_wh FROM sorties WHERE ended_s >= ? ORDER BY id",
        (began_s,),
    ).fetchall():
        visits = database.execute(
            "SELECT cluster, served_s FROM visits WHERE sortie = ? ORDER BY position", (number,)
        ).fetchall()
        names = "duration_s", "planned_s", "energy_wh", "planned_wh"
        sorties.append(
            {
                "uav": uav,
                "clusters": [name for name, _ in visits],
                "served": [name for name, served_s in visits if served_s is not None],
                "outcome": Outcome(outcome),
                "reason": reason,
                **{name: round(figure, 1) for name, figure in zip(names, figures, strict=True)},
            }
        )
    unserved, standing = controller.record.rounds.reasons(), controller.record.standing
    result = result_of(controller, Round(unserved=unserved, skipped=sorted(standing.skipped)))
    accident = any(sortie["outcome"].needs_a_person for sortie in sorties)
    return result | {
        "succeeded": not (unserved or accident),
        "sorties": sorties,
        "airborne_hours": round(sum(sortie["duration_s"] for sortie in sorties) / 3600, 2),
        "calls": calls_since(database, began_s),
        "alarms": [alarm.text for alarm in standing.alarms.values()],
    }
