"""One run of the controller in one folder: everything opened, wired together, and closed."""

import asyncio
import contextlib
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from functools import partial
from typing import NoReturn

from skymule.controller import site_file
from skymule.controller.clock import now_s
from skymule.controller.dispatch.cluster_reports import ClusterReports
from skymule.controller.dispatch.fleet import Fleet, WhilePlanning
from skymule.controller.dispatch.forever import Forever
from skymule.controller.dispatch.ledger import Round
from skymule.controller.dispatch.one_round import OneRound
from skymule.controller.dispatch.summary import summarise_daily
from skymule.controller.dispatch.troubles import Troubles
from skymule.controller.events import Events, Level
from skymule.controller.flight import real_or_simulated
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.handover import Handovers
from skymule.controller.flight.links import address_of
from skymule.controller.flight.pad import close_pad
from skymule.controller.flight_log import FlightLog
from skymule.controller.host_clock import HostClock
from skymule.controller.record import order_socket
from skymule.controller.record.orders import Order, Verb, give
from skymule.controller.record.record import Record
from skymule.controller.settings import Settings, World
from skymule.controller.side_links import SideLinks, refuse_shared_port
from skymule.controller.site_file import SiteFile
from skymule.controller.weather_desk import WeatherDesk
from skymule.database import is_simulated, open_database, sole_use
from skymule.errors import InputError, OperationError, SkymuleError
from skymule.mavlink.address import parse_address
from skymule.mission.files.plan_folder import write_plan
from skymule.mission.plan import Plan
from skymule.mission.planner import check_plannable, make_plan
from skymule.site.elevation_files import load_terrain
from skymule.site.model import Site
from skymule.site.terrain import Terrain
from skymule.telemetry.ferry.home import Home
from skymule.telemetry.ferry.wire import keys_from

_PATIENCE_S = 60.0


class Controller:
    """With the `file` that the site was read from, it follows changes to that."""

    def __init__(
        self,
        site: Site,
        terrain: Terrain,
        settings: Settings,
        world: World,
        approve: Callable[[Plan], Awaitable[bool]],
        file: SiteFile | None = None,
    ) -> None:
        self.site, self.terrain, self.settings, self.world = site, terrain, settings, world
        self.events = Events(world.clock)
        self.on_site: list[Callable[[], None]] = []
        """Called when another site has come into force."""
        self.while_planning: WhilePlanning = contextlib.nullcontext
        self.forever: Forever | None = None
        self._approve, self._file = approve, file
        if unknown := set(settings.release) - {uav.name for uav in site.uavs}:
            raise InputError(f"there is no aircraft {unknown.pop()!r} to release.")
        refuse_shared_port(site, settings)

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator["Controller"]:
        settings, listeners = self.settings, list(self.events.listeners)
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(sole_use(settings.folder))
            self.database = stack.enter_context(contextlib.closing(open_database(settings.folder)))
            if is_simulated(self.database) and not self.world.simulated:
                raise InputError(f"{settings.folder}: holds a simulation. Choose another with -o.")
            self.record = stack.enter_context(
                contextlib.closing(Record(self.database, self.events))
            )
            earlier = self._file and site_file.site_to_fall_back_on(
                settings.folder, forever=settings.forever
            )
            try:
                await stack.enter_async_context(self._site_opened(earlier or self.site))
            except SkymuleError:
                if not (self._file and earlier and earlier != self.site):
                    raise
                self._file.forget()
                self.site, self.terrain, self.events.listeners = (
                    earlier,
                    load_terrain(earlier),
                    listeners,
                )
                self.record.sorties.on_entry.clear()
                await stack.enter_async_context(self._site_opened(earlier))
            self._refuse_without_a_link()
            self.urgent_orders = self.record.urgent_orders()
            self._listen_for_orders(stack)
            if releases := [Order(Verb.RELEASE, name) for name in settings.release]:
                give(self.database, releases, "--release", self.world.clock())
            if self._file:
                follow = partial(site_file.follow, self._file, self.airfield, self._adopt)
                stack.callback(self._keep_up("following the site file", follow).cancel)
            yield self

    @contextlib.asynccontextmanager
    async def _site_opened(self, proven: Site) -> AsyncIterator[None]:
        """The links of the `proven` site may be missing. Any other must open."""
        site, settings, world = self.site, self.settings, self.world
        if self.record.events.stands(site_file.ALARM_TOPIC):  # the file was refused before
            check_plannable(site, self.terrain)
        self.airfield = airfield = Airfield(
            site, self.terrain, self.events, self.record, world.connect, settings.link_key
        )
        airfield.run_command = world.run_command
        airfield.links.remember_radios(site.uavs)
        awaited = [parse_address(link) for link in (proven.reports_link,) if link]
        awaited += map(address_of, proven.uavs)
        self.fleet = Fleet(
            airfield, self._approve, lambda: self.site_now().clusters, self.while_planning
        )
        self._round = OneRound(self.fleet, self._plan)
        self.fleet.on_plan.append(self._keep)
        with FlightLog(self.fleet, settings.folder, world.name).kept() as self.flight_log:
            self._listen()
            reception, keys = self.cluster_reports.reception, keys_from(settings.report_key)
            self._side_links = SideLinks(airfield, reception, settings, world.connect)
            self.home = Home(settings.folder / "data", self.database, _stems(site))
            async with self._side_links.running(awaited), airfield.running(awaited):
                with contextlib.closing(Handovers(airfield, self.home, keys)) as self.handovers:
                    self.handovers.on_data = self.flight_log.note_data
                    yield

    def _listen_for_orders(self, stack: contextlib.AsyncExitStack) -> None:
        def take(what: Verb, uavs: Sequence[str], on_taken: Callable[[], None]) -> list[str]:
            return self.urgent_orders.take(self.site, what, uavs, "the command line", on_taken)

        try:
            stack.enter_context(order_socket.listening(self.settings.folder, take))
        except OSError as error:
            if sys.platform == "linux":
                text = f"If the disk fails, only the console can recall: {error}."
                self.events.tell(Level.WARNING, text)

    def _refuse_without_a_link(self) -> None:
        """Service without end waits for its radios, but not behind another program."""
        links = [ground.channel.link for ground in self.airfield.links.open.values()]
        if not self.airfield.launches and all(
            link.is_taken if self.settings.forever else link.trouble for link in links
        ):
            raise OperationError(f"{links[0].trouble}.")

    async def run(self) -> Round:
        """Finish an unfinished round, or else fly a new one. With `forever` it never returns."""
        self.record.events.pass_on()
        desk = WeatherDesk(self.airfield, self.world, self.settings.wind_file)
        if self.world.has_gps_time:
            self.airfield.each_second.append(HostClock(self.airfield).compare)
        async with contextlib.AsyncExitStack() as tasks:
            tasks.push_async_callback(self._close_pads)
            tasks.callback(self._keep_up("reading the weather", desk.watch_the_station).cancel)
            if not self.world.simulated:
                await real_or_simulated.ask_those_heard(self.airfield)
            if self.settings.forever:
                await self._serve_forever(desk, tasks)
            flown = await self._round.resume()
            if flown is None:
                await self._hear_the_clusters()
                flown = await self._round.fly_round(self.site_now().clusters)
            await self.handovers.finished()
        self.record.played_out()
        return flown

    async def _serve_forever(self, desk: WeatherDesk, tasks: contextlib.AsyncExitStack) -> NoReturn:
        tasks.callback(self._keep_up("reading the forecast", desk.watch_the_forecast).cancel)
        summarise = partial(summarise_daily, self.airfield, self.fleet.clusters_now)
        tasks.callback(self._keep_up("the daily summary", summarise).cancel)
        tasks.callback(self.fleet.crews.dismiss)
        self.fleet.crews.set_to_work()  # what is in the air does not wait for the rest
        await self._hear_the_clusters()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(desk.has_asked.wait(), _PATIENCE_S)
        troubles = Troubles(self.record, self.events, self.cluster_reports.reports)
        self.forever = Forever(
            self.fleet, troubles, lambda: desk.forecast, one_per_trip=self.settings.one_per_trip
        )
        await self.forever.serve()

    async def _close_pads(self) -> None:
        """A stop in the middle of a preflight must not leave a lid open to the snow."""
        for aircraft in tuple(self.airfield.aircraft.values()):
            await close_pad(self.airfield, aircraft)

    def _keep_up(self, what: str, work: Callable[[], Awaitable[None]]) -> asyncio.Task[None]:
        """Work in the background must not die unnoticed."""

        async def again_and_again() -> None:
            while True:
                try:
                    return await work()
                except Exception as error:
                    text = f"Skymule failed at {what}, and keeps trying: {error!r}."
                    self.record.events.alarm(f"failed at {what}", text)
                    await asyncio.sleep(_PATIENCE_S)

        self.record.events.clear(f"failed at {what}")
        return asyncio.create_task(again_and_again())

    async def _hear_the_clusters(self) -> None:
        if self.site.reports_link:
            await self.cluster_reports.until_all_heard(self.settings.listen_s)

    def rests_for_s(self) -> float:
        """How long it has nothing to do but listen. A simulation leaps over such time."""
        if self.forever is None:
            return 0
        airfield = self.airfield
        waiting = any(  # for a launch, or for the verdict on a landing
            a.job
            and (name not in airfield.launches or (a.vehicle.is_fresh() and not a.vehicle.armed))
            for name, a in airfield.aircraft.items()
        )
        if waiting or site_file.ALARM_TOPIC in airfield.holds or not self.handovers.are_done:
            return 0
        if any(aircraft.rebooting for aircraft in airfield.aircraft.values()):
            return 0
        if any(
            each.wait and each.wait.is_stopping_or_leaving for each in airfield.launches.values()
        ):
            return 0
        return self.forever.decides_s - now_s()

    def site_now(self) -> Site:
        unix_s = self.world.clock()
        dated_s = self.record.dates_of(self.site, unix_s) if self.settings.forever else None
        return self.cluster_reports.reports.site_now(self.site, unix_s, dated_s)

    def _listen(self) -> None:
        """For cluster reports."""
        settings, airfield = self.settings, self.airfield
        reports = ClusterReports(self.site, self.record, self.events, settings.report_key)
        reports.on_no_charge = self._round.discredit
        reports.reception.on_report.append(self.flight_log.note_report)
        airfield.links.on_channel.append(partial(reports.reception.attach, lines=False))
        self.cluster_reports = reports

    async def _adopt(self, site: Site, terrain: Terrain) -> None:
        refuse_shared_port(site, self.settings)
        try:
            await self._side_links.hear_reports_of(site)
            await self.airfield.adopt(site, terrain)
        except SkymuleError:
            await self._side_links.hear_reports_of(self.site)
            raise
        self.site, self.terrain = site, terrain
        self.cluster_reports.listen_for(site)
        self.home.stems = {**self.home.stems, **_stems(site)}  # data may be on its way for any
        self.flight_log.note_site()
        for listener in self.on_site:
            listener()

    def _plan(self, site: Site, busy_for_s: dict[str, float]) -> Plan:
        settings = self.settings
        return make_plan(
            site,
            self.airfield.terrain,
            settings.strategy,
            seed=settings.seed,
            one_per_trip=settings.one_per_trip,
            busy_for_s=busy_for_s,
        )

    def _keep(self, plan: Plan) -> None:
        try:
            write_plan(plan, self.settings.folder / "plan")
        except (InputError, OperationError) as error:
            self.events.tell(Level.WARNING, f"The plan's files were not written: {error}")


def _stems(site: Site) -> dict[int, str]:
    return {cluster.radio_id: cluster.file_stem for cluster in site.clusters}
