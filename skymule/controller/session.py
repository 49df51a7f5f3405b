"""One run of the controller in one folder: everything opened, wired together, and closed."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from skymule.controller.base import Base
from skymule.controller.clock import Clock
from skymule.controller.events import Events, Level
from skymule.controller.fleet import Fleet, Round
from skymule.controller.forever import serve_forever
from skymule.controller.forward import forward
from skymule.controller.journal import Journal
from skymule.controller.listening import Listening
from skymule.controller.logbook import Logbook
from skymule.errors import InputError, OperationError
from skymule.mavlink.address import Address, parse_address
from skymule.mavlink.channel import Channel
from skymule.mavlink.links import Link, link_to
from skymule.mission.export import write_plan
from skymule.mission.plan import Plan
from skymule.mission.planner import make_plan
from skymule.mission.strategy import Strategy
from skymule.site.model import Site
from skymule.site.terrain import Terrain
from skymule.telemetry.store import fact, open_store, sole_use


@dataclass(frozen=True)
class Settings:
    folder: Path
    strategy: Strategy = Strategy.FLEET
    seed: int = 0
    one_per_trip: bool = False
    forever: bool = False
    listen_s: float = 10.0
    """How long to wait for cluster reports before the first plan."""
    link_key: bytes | None = None
    report_key: bytes | None = None
    outs: Sequence[Address] = ()
    out_commands: bool = False
    release: Sequence[str] = ()


@dataclass(frozen=True)
class World:
    """All that the controller gets of the outside: the date, and a link for each address."""

    clock: Clock
    connect: Callable[[Address], Link] = link_to
    name: str = "real aircraft"


class Session:
    def __init__(
        self,
        site: Site,
        terrain: Terrain,
        settings: Settings,
        world: World,
        approve: Callable[[Plan], Awaitable[bool]],
    ) -> None:
        self.site, self.terrain, self.settings, self.world = site, terrain, settings, world
        self.events = Events(world.clock)
        self._approve = approve
        if unknown := set(settings.release) - {uav.name for uav in site.uavs}:
            raise InputError(f"there is no aircraft {unknown.pop()!r} to release.")

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator["Session"]:
        site, settings, world = self.site, self.settings, self.world
        async with contextlib.AsyncExitStack() as stack:
            stack.enter_context(sole_use(settings.folder))
            self.database = stack.enter_context(contextlib.closing(open_store(settings.folder)))
            journal = Journal(self.database, self.events)
            self.base = Base(
                site, self.terrain, self.events, journal, world.connect, settings.link_key
            )
            self.fleet = Fleet(self.base, self._plan, self._approve)
            self.fleet.on_plan.append(self._keep)
            for name in settings.release:
                self.fleet.release(name)

            channels = [station.channel for station in self.base.stations.values()]
            self.listening = Listening(site, self.database, self.events, settings.report_key)
            for channel in channels:
                self.listening.reception.attach(channel, lines=False)
            logbook = stack.enter_context(Logbook(self.fleet, settings.folder, world.name).kept())
            self.listening.reception.on_report.append(logbook.note_report)
            if (
                site.reports_link
                and (address := parse_address(site.reports_link)) not in self.base.stations
            ):
                radio = Channel(world.connect(address))
                self.listening.reception.attach(radio, lines=True)
                radio.listeners.append(self.base.overhear)
                await stack.enter_async_context(radio.link)
            for address in settings.outs:
                out = await stack.enter_async_context(link_to(address))
                forward(channels, out, commands=settings.out_commands)
            await stack.enter_async_context(self.base.running())
            yield self

    async def run(self) -> Round:
        """Finish an unfinished round, or else fly a new one. With `forever` it never returns."""
        ledger = await self.fleet.resume()
        if ledger is None and self.site.reports_link:
            await self.listening.until_all_heard(self.settings.listen_s)
        if self.settings.forever:
            await serve_forever(self.fleet, lambda: self.site_now().clusters)
        return ledger or await self.fleet.fly_round(self.site_now().clusters)

    def site_now(self) -> Site:
        now_s, dated_s = self.world.clock(), None
        if self.settings.forever:  # the site file's values were true once, at the very start
            dated_s = float(fact(self.database, "first_run_s", str(now_s)))
        return self.listening.history.site_now(self.site, now_s, dated_s)

    def _plan(self, site: Site, busy_for_s: dict[str, float]) -> Plan:
        settings = self.settings
        return make_plan(
            site,
            self.terrain,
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
