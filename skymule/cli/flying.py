"""A run as its operator meets it: the question, the progress, the summary, and Ctrl-C."""

import asyncio
import contextlib
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from skymule.cli import summary
from skymule.cli.failure_alarm import FailureAlarm
from skymule.cli.folders import settle_in
from skymule.cli.planning_progress import showing_progress
from skymule.cli.printing import confirmed, naming, print_json, warn
from skymule.cli.progress import Progress
from skymule.cli.signals import interrupt_on_termination
from skymule.cli.weather_sources import WeatherSources
from skymule.console.access import Access
from skymule.console.live import LiveView
from skymule.console.report import report_on_run
from skymule.console.web import Web
from skymule.controller.alarms import Alarms
from skymule.controller.dispatch.ledger import Round
from skymule.controller.events import Level
from skymule.controller.flight.preparation import foreseen_refusal
from skymule.controller.result import result_of, result_of_stopped
from skymule.controller.run import Controller
from skymule.controller.settings import Settings, World
from skymule.controller.site_file import SiteFile, site_to_fall_back_on
from skymule.errors import InputError, OperationError
from skymule.mission.plan import Plan
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Site
from skymule.site.terrain import Terrain, ground_m
from skymule.sitl import arducopter
from skymule.sitl.folder import clear_for_simulation
from skymule.sitl.simulation import Simulation
from skymule.sitl.world.day import Day
from skymule.weather.series import DAY_S


@dataclass(frozen=True)
class Operator:
    must_confirm: bool
    wants_json: bool
    alarm_command: Sequence[str]
    alarm_webhook: str | None
    web: Web | None


@dataclass(frozen=True)
class Rehearsal:
    binary: Path | None
    speedup: float | None
    hurries_when_idle: bool
    ferry: bool
    unkind: bool
    days: float | None
    first_day: date | None


def fly(
    file: SiteFile,
    settings: Settings,
    operator: Operator,
    rehearsal: Rehearsal | None,
    sources: WeatherSources,
    failure_alarm: FailureAlarm,
) -> int:
    """Returns the exit code."""
    site, terrain = _site_to_fly(file, settings)
    simulation, failure_alarm.site = None, site.name
    alarms = Alarms(site.name, operator.alarm_command, operator.alarm_webhook, warn)
    if rehearsal:
        day = Day.unkind(site, terrain, settings.seed) if rehearsal.unkind else None
        simulation = Simulation(
            site,
            terrain,
            binary=rehearsal.binary,
            speedup=rehearsal.speedup,
            link_key=settings.link_key,
            seed=settings.seed,
            day=day,
            winter=rehearsal.unkind and settings.forever,
            weather=sources.recorded(site, rehearsal.first_day, rehearsal.days, settings.seed),
        )
        if kept := clear_for_simulation(settings.folder):
            warn(f"The earlier simulation in {settings.folder} was moved to {kept}.")
        if day:
            warn(day.described(ground_m(terrain, site.uavs[0].pad, "the first pad")))
        if rehearsal.ferry:
            simulation.add_ferry(settings.folder / "sim", settings.report_key)
        if rehearsal.binary and not arducopter.isolation():
            warn("There is no network namespace here, so SITL listens on UDP 5501 and up.")
    elif settings.forever and site.flight.wind_limit_mps is None:
        warn("Warning: the site has no wind_limit_mps, so aircraft may launch into a storm.")
    world = sources.joined_to(simulation.world if simulation else World(), site)
    progress = Progress(
        file.path, lambda: ZoneInfo(controller.site.flight.timezone), to_stderr=operator.wants_json
    )

    answers: asyncio.Queue[bool] = asyncio.Queue()
    view: LiveView | None = None

    async def approve(plan: Plan) -> bool:
        with progress.paused():
            progress.print_plan(plan)
            if not (operator.must_confirm and plan.sorties):
                return True
            for name, refusal in (await _foreseen_refusals(controller, plan)).items():
                warn(naming(file.path, f"Warning: {name} {refusal}."))
            progress.print_aircraft(controller.fleet)
            if reason := controller.airfield.reason_not_to_fly():
                warn(f"The first launch will have to wait: {reason}.")
            question = f"{_who_would_fly(controller)} Arm and fly this?"
            return await _ask(question, answers, view)

    controller = Controller(site, terrain, settings, world, approve, file)
    controller.events.listeners += [progress.tell, alarms]
    controller.while_planning = lambda: showing_progress(in_place=False)

    if simulation:
        simulation.rests_for_s = controller.rests_for_s

    def open_console(web: Web) -> LiveView | None:
        shown = LiveView(controller, answers)
        if simulation and rehearsal and rehearsal.hurries_when_idle:
            simulation.may_hurry = shown.is_uneventful
            shown.is_hurried = lambda: simulation.is_hurrying
        try:
            outlasting.enter_context(_console(shown, web, settings.folder, progress))
        except OperationError as error:
            if not controller.airfield.launches:
                raise
            text = f"There is no console, but the aircraft in the air are watched: {error}"
            controller.events.tell(Level.ALARM, text)
            return None
        return shown

    async def main() -> Round | None:
        nonlocal view
        async with controller.opened(), progress.showing(controller.fleet):
            how = f", simulated with {world.name}" if simulation else ""
            progress.say(f"Site: {site.name}{how}. Times are in {site.flight.timezone}.")
            settle_in(file.path, settings.folder, simulated=bool(rehearsal))
            if rehearsal:  # nothing real is lost with its last seconds, so it waits for no disk
                controller.database.execute("PRAGMA synchronous = NORMAL")
            if operator.web:
                view = open_console(operator.web)
            failure_alarm.started()
            began_s, ledger = world.clock(), None
            days = asyncio.timeout(rehearsal.days * DAY_S if rehearsal and rehearsal.days else None)
            try:
                async with days:
                    ledger = await controller.run()
            except TimeoutError:
                if not days.expired():
                    raise
            except asyncio.CancelledError:
                progress.say(summary.farewell(controller))
                result.update(result_of_stopped(controller, began_s))
                raise
            result.update(
                result_of(controller, ledger) if ledger else result_of_stopped(controller, began_s)
            )
            if view:
                view.publish()
                view.is_over = True
            return ledger

    def sum_up(ledger: Round | None) -> None:
        if simulation:
            result["simulation"] = simulation.field.verdict()
        if simulation and settings.forever:
            flat_hours = simulation.field.flat_cluster_hours(simulation.loop.time())
            result["simulation"]["flat_cluster_hours"] = round(flat_hours, 2)
        report_on_run(controller, ledger, result.get("calls"))
        print_json(result) if operator.wants_json else summary.print_result(result, file.path)

    interrupt_on_termination()
    result: dict[str, Any] = {}
    with contextlib.closing(alarms), contextlib.ExitStack() as outlasting:
        try:
            ledger = simulation.run(main) if simulation else asyncio.run(main())
        except KeyboardInterrupt:
            if result:
                sum_up(None)
            raise
        sum_up(ledger)
    return 0 if result["succeeded"] else 1


@contextlib.contextmanager
def _console(view: LiveView, web: Web, folder: Path, progress: Progress) -> Iterator[None]:
    from skymule.console.server import serving

    access = Access.kept_in(folder, warn)
    last_port = access.port
    with serving(view, web, access) as url:
        access.keep_in(folder, warn)
        if last_port not in (None, access.port):
            warn(f"Port {last_port} is taken, so the console's addresses have changed.")
        progress.say(f"The console is at {url}")
        progress.say(f"To watch only: {url.replace(access.token, access.watching_token)}")
        yield


def _site_to_fly(file: SiteFile, settings: Settings) -> tuple[Site, Terrain]:
    try:
        site = file.read()
        return site, load_terrain(site)
    except InputError:
        if (earlier := site_to_fall_back_on(settings.folder, forever=settings.forever)) is None:
            raise
    file.forget()  # the controller then says what is wrong with it
    return earlier, load_terrain(earlier)


async def _foreseen_refusals(controller: Controller, plan: Plan) -> dict[str, str]:
    airfield, planned = controller.airfield, {sortie.uav.name for sortie in plan.sorties}
    fleet = {name: each for name, each in airfield.aircraft.items() if name in planned}
    refusals = await asyncio.gather(*(foreseen_refusal(airfield, each) for each in fleet.values()))
    return {name: refusal for name, refusal in zip(fleet, refusals, strict=True) if refusal}


def _who_would_fly(controller: Controller) -> str:
    """An aircraft counts as real until it has shown itself to be simulated."""
    aircraft = controller.airfield.aircraft
    real = [name for name, each in aircraft.items() if each.vehicle.kind == "real"]
    return f"REAL aircraft: {', '.join(real)}." if real else "The aircraft are simulated."


async def _ask(question: str, answers: asyncio.Queue[bool], view: LiveView | None) -> bool:
    """On the terminal and the console at once, while aircraft are being supervised."""
    loop = asyncio.get_running_loop()

    def ask() -> None:
        said = confirmed(question)
        if said is not None or view is None:  # with a console, a closed input is no answer
            with contextlib.suppress(RuntimeError):  # the run has ended meanwhile
                loop.call_soon_threadsafe(answers.put_nowait, bool(said))

    threading.Thread(target=ask, daemon=True).start()
    if view:
        view.awaits_approval = True
    try:
        return await answers.get()
    finally:
        if view:
            view.awaits_approval = False
