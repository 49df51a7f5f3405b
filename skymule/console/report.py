"""report.html: the console's page with its answers built in, as one file that needs nothing."""

import contextlib
import json
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from skymule.console.view import STATIC, View
from skymule.errors import InputError, SkymuleError
from skymule.files import write_whole
from skymule.mission.plan import Plan
from skymule.mission.planner import drafts
from skymule.mission.strategy import Strategy
from skymule.site.model import Site
from skymule.site.terrain import Terrain

if TYPE_CHECKING:
    from skymule.controller.dispatch.ledger import Round
    from skymule.controller.run import Controller

MOST_COMPARED = 100
"""Clusters. On a larger site, planning with every strategy would take minutes."""
_LOGS_SHOWN = 8
_MARK = '<meta name="generator" content="Skymule">'


def compare_strategies(
    site: Site, terrain: Terrain, known: Plan | None = None
) -> list[dict[str, Any]]:
    plans = [known] if known else []
    if len(site.clusters) <= MOST_COMPARED:
        with contextlib.suppress(SkymuleError):
            plans += drafts(
                site, terrain, [s for s in Strategy if not known or s is not known.strategy]
            )
    return [
        {
            "strategy": plan.strategy,
            "chosen": plan is known,
            "round_s": plan.round_s,
            "sorties": len(plan.sorties),
            "energy_wh": sum(sortie.track.energy_wh for sortie in plan.sorties),
            "utility": plan.utility,
        }
        for plan in plans
    ]


def report_on_run(
    controller: "Controller", ledger: "Round | None", calls: list[dict[str, Any]] | None = None
) -> None:
    """The flights are logged, so a report that cannot be written is only a warning.

    A run that was stopped has no `ledger`. Nobody should have to wait for strategies then.
    """
    # The report on a plan is quicker without these.
    from skymule.console.recorded import RecordedView
    from skymule.telemetry.log_files import log_files
    from skymule.telemetry.replay.log import Log
    from skymule.telemetry.replay.scan import scan

    site, terrain, folder = controller.site, controller.terrain, controller.settings.folder
    plan = ledger.plans[0] if ledger and ledger.plans else None
    try:
        view = RecordedView(site.name, Log(scan(*log_files(folder)[-_LOGS_SHOWN:])), site, terrain)
        strategies = (
            compare_strategies(plan.site if plan else site, terrain, plan) if ledger else []
        )
        write_report(folder, view, strategies, calls)
    except SkymuleError as error:
        warnings.warn(f"no report was written: {error}", stacklevel=2)


def write_report(
    folder: Path,
    view: View,
    strategies: list[dict[str, Any]],
    calls: list[dict[str, Any]] | None = None,
) -> Path:
    path, state = folder / "report.html", view.state()
    if path.exists():
        with path.open("rb") as file:
            if _MARK.encode() not in file.read(500):
                raise InputError(f"{path}: is not a report of Skymule. Choose another folder.")
    answers = {
        "scene": view.scene | {"strategies": strategies, "calls": calls},
        "state": state,
        "routes": view.routes(),
        "profile": {sortie["id"]: view.profile(sortie["id"]) for sortie in state["sorties"]},
        "readings": {
            each["name"]: view.run_state.readings(each["name"]) for each in state["clusters"]
        },
    }
    # With no "<" in it, no name can close the element.
    data = json.dumps(answers, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")

    def inline(found: re.Match[str]) -> str:
        tag = "style" if found[1] else "script"
        return f"<{tag}>{(STATIC / (found[1] or found[2])).read_text('utf-8')}</{tag}>"

    head, tail = (STATIC / "index.html").read_text("utf-8").split("<!-- answers -->")
    linked = re.compile(r'<link rel="stylesheet" href="(.+?)">|<script src="(.+?)"></script>')
    block = f'<script type="application/json" id="answers">{data}</script>'
    write_whole(path, linked.sub(inline, head) + block + linked.sub(inline, tail))
    return path
