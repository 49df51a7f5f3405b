"""A run as its operator meets it: the question, the progress, the summary, and Ctrl-C."""

import asyncio
import contextlib
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from skymule.cli import summary
from skymule.cli.printing import confirmed, print_json, print_plan, warn
from skymule.cli.progress import Progress
from skymule.cli.signals import interrupt_on_termination
from skymule.controller.alarms import Alarms
from skymule.controller.result import result_of
from skymule.controller.session import Session, Settings, World
from skymule.mission.plan import Plan
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Site
from skymule.sitl import arducopter
from skymule.sitl.folder import clear_for_simulation
from skymule.sitl.simulation import Simulation


@dataclass(frozen=True)
class Operator:
    must_confirm: bool
    wants_json: bool
    alarm_command: Sequence[str]
    alarm_webhook: str | None


@dataclass(frozen=True)
class Rehearsal:
    binary: Path | None
    speedup: float | None
    ferry: bool


def fly(site: Site, settings: Settings, operator: Operator, rehearsal: Rehearsal | None) -> int:
    """Returns the exit code."""
    terrain, simulation = load_terrain(site), None
    alarms = Alarms(site.name, operator.alarm_command, operator.alarm_webhook, warn)
    if rehearsal:
        simulation = Simulation(
            site,
            terrain,
            binary=rehearsal.binary,
            speedup=rehearsal.speedup,
            link_key=settings.link_key,
            seed=settings.seed,
        )
        if kept := clear_for_simulation(settings.folder):
            warn(f"The earlier simulation in {settings.folder} was moved to {kept}.")
        if rehearsal.ferry:
            simulation.add_ferry(settings.folder / "sim", settings.report_key)
        if rehearsal.binary and not arducopter.isolation():
            warn("There is no network namespace here, so SITL listens on UDP 5501 and up.")
    world = simulation.world if simulation else World()
    progress = Progress(to_stderr=operator.wants_json)

    async def approve(plan: Plan) -> bool:
        with progress.paused():
            print_plan(plan, err=operator.wants_json)
            return not (operator.must_confirm and plan.sorties) or await _ask("Arm and fly this?")

    session = Session(site, terrain, settings, world, approve)
    session.events.listeners += [progress.tell, alarms]

    async def main() -> int:
        async with session.opened(), progress.showing(session.fleet):
            progress.say(f"{site.name}, with {world.name}.")
            try:
                ledger = await session.run()
            except asyncio.CancelledError:
                progress.say(summary.farewell(session))
                raise
            result = result_of(session, ledger)
        if simulation:
            result["simulation"] = simulation.field.verdict()
        print_json(result) if operator.wants_json else summary.print_result(result)
        return 0 if result["succeeded"] else 1

    interrupt_on_termination()
    with contextlib.closing(alarms):
        return simulation.run(main) if simulation else asyncio.run(main())


async def _ask(question: str) -> bool:
    """In a thread that cannot delay the exit, while aircraft are being supervised."""
    loop = asyncio.get_running_loop()
    answers: asyncio.Queue[bool] = asyncio.Queue()

    def ask() -> None:
        said = confirmed(question)
        with contextlib.suppress(RuntimeError):  # the run has ended meanwhile
            loop.call_soon_threadsafe(answers.put_nowait, said)

    threading.Thread(target=ask, daemon=True).start()
    return await answers.get()
