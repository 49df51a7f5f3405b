"""A whole simulated site: aircraft of either simulator, their radios, and the field."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from skymule.controller.flight.links import address_of
from skymule.controller.settings import World
from skymule.mavlink.address import Address, parse_address
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.mavlink.links import Link
from skymule.mavlink.signing import Signer
from skymule.site.hours import open_for_s
from skymule.site.model import Site, Uav
from skymule.site.terrain import Terrain, ground_m
from skymule.sitl import arducopter
from skymule.sitl.airframe import flight_parameters, wiring
from skymule.sitl.arducopter import ArduCopter
from skymule.sitl.copter.copter import Copter
from skymule.sitl.ferry import Ferry
from skymule.sitl.field import Field
from skymule.sitl.loops import DrivenLoop, VirtualLoop
from skymule.sitl.radio import Conditions, End, Radio, join
from skymule.sitl.recorded_weather import RecordedWeather
from skymule.sitl.weathering import through_monitor
from skymule.sitl.winter import Winter
from skymule.sitl.world.day import Day
from skymule.weather.series import Reading, Weather

_Result = TypeVar("_Result")
_WEATHER_STATION = 253, mav.MAV_COMP_ID_PERIPHERAL
_AWAKE_S, _LONGEST_LEAP_S, _LEAP_AT_NIGHT_S = 3, 300.0, 1800.0
_OUT_OF_STEP_S = 1.1
"""After a leap all else wakes together. A frame in passage at the next would arrive that late."""
_STATION_STEP_S, _FLUTTER, _LEAST_WIND_MPS = 60.0, 1e-4, 0.01
_LINGER_REAL_S = 10.0
_FASTEST = 100.0
"""The speed-up asked of ArduCopter when none is given. It goes as fast as it can."""


class Simulation:
    """With a `binary` the aircraft are real ArduCopter.

    They are set up for the site unless `stock`, and `parameters` override either. The `day` is
    a fine one unless it is given. With `winter`, the built-in copters meet faults that pass.
    """

    def __init__(
        self,
        site: Site,
        terrain: Terrain,
        *,
        binary: Path | None = None,
        speedup: float | None = None,
        radio: Conditions | None = None,
        parameters: Mapping[str, float] | None = None,
        stock: bool = False,
        link_key: bytes | None = None,
        seed: int = 0,
        epoch_s: float | None = None,
        day: Day | None = None,
        weather: RecordedWeather | None = None,
        winter: bool = False,
    ) -> None:
        for uav in site.uavs:
            ground_m(terrain, uav.pad, f"the pad of {uav.name}")
        self.site, self.field = site, Field(site, terrain, day)
        self.field.on_move, self.field.gps_clock = self._tune, self.clock
        self.name = f"ArduCopter SITL ({binary})" if binary else "the built-in copter"
        self.loop = DrivenLoop() if binary else VirtualLoop(speedup)
        self.radios: dict[Address, Radio] = {}
        self.antennas: dict[str, End] = {}
        """Each aircraft's end of its radio."""
        self.copters: dict[str, Copter] = {}
        self.arducopters: dict[str, ArduCopter] = {}
        self.ferry: Ferry | None = None
        self._binary, self._speedup, self._link_key = binary, speedup, link_key
        self._conditions, self._seed = radio or Conditions(), seed
        self._epoch_s = weather.start_s if weather else time.time() if epoch_s is None else epoch_s
        self._weather, self._pad_m = weather, ground_m(terrain, site.uavs[0].pad, "the first pad")
        self.rain_mm_per_h = 0.0
        self.pad_commands: list[tuple[str, ...]] = []
        """What the controller would have run. A simulation opens no real lid."""
        self.rests_for_s: Callable[[], float] = lambda: 0
        """For how long the controller has nothing to do."""
        self.may_hurry: Callable[[], bool] = lambda: False
        """Whether nobody would miss the `speedup`. ArduCopter keeps its own all the same."""
        self.is_hurrying = False
        self._read_station()
        for uav in site.uavs:
            self.antennas[uav.name] = antenna = self.radio(address_of(uav)).far_end()
            values = (wiring(uav) if stock else flight_parameters(site, uav)) | dict(
                parameters or {}
            )
            if binary:
                self.arducopters[uav.name] = ArduCopter(uav, self.field, values)
            else:
                signer = Signer(link_key, self.clock) if link_key else None
                self.copters[uav.name] = Copter(uav, self.field, values, antenna, signer)
        self.winter = Winter(self.field, self.copters, self.antennas, self.radios)
        self._has_winter = winter and not binary

    def add_ferry(self, folder: Path, site_key: bytes | None = None) -> Ferry:
        """Give each cluster a sink and each aircraft a payload, with their files in `folder`."""
        link = self.site.reports_link
        ground = self.radio(parse_address(link)) if link else None
        self.ferry = Ferry(
            self.field,
            folder,
            self.clock,
            ground=ground,
            conditions=self._conditions,
            site_key=site_key,
            link_key=self._link_key,
        )
        return self.ferry

    @property
    def world(self) -> World:
        return World(
            lambda: self.clock() + self.winter.clock_error_s(self.loop.time()),
            self.connect,
            self.name,
            simulated=True,
            has_gps_time=not self._binary,  # ArduCopter's starts from the real date at each boot
            station=self._station_rows,
            forecast=self._forecast if self._weather else None,
            run_command=lambda words, uav: self.pad_commands.append(tuple(words)),
        )

    def clock(self) -> float:
        return self._epoch_s + self.loop.time()

    def radio(self, address: Address) -> Radio:
        if address not in self.radios:
            self.radios[address] = Radio(str(address), replace(self._conditions), self._seed)
        return self.radios[address]

    def connect(self, address: Address) -> Link:
        return self.radio(address).ground

    def set_parameter(self, uav: str, name: str, value: float) -> None:
        (self.copters.get(uav) or self.arducopters[uav]).set_parameter(name, value)

    def run(self, main: Callable[[], Coroutine[Any, Any, _Result]]) -> _Result:
        """Run a coroutine in the simulation's time, with the aircraft alive around it."""
        with asyncio.Runner(loop_factory=lambda: self.loop) as runner:
            return runner.run(self._around(main))

    async def _around(self, main: Callable[[], Coroutine[Any, Any, _Result]]) -> _Result:
        async with contextlib.AsyncExitStack() as stack:
            broken: asyncio.Future[None] = self.loop.create_future()
            await self._start_arducopters(stack, broken)
            foreground = asyncio.create_task(main())
            tasks = [
                foreground,
                *(asyncio.create_task(each.run()) for each in self.copters.values()),
            ]
            if isinstance(self.loop, VirtualLoop):
                tasks.append(asyncio.create_task(self._leap_over_idle_time()))
                if self._speedup:
                    hurrying = self._hurry_while_idle(self.loop, self._speedup)
                    tasks.append(asyncio.create_task(hurrying))
            if self.site.flight.wind_limit_mps is not None and not self._weather:
                tasks.append(asyncio.create_task(self._report_wind()))
            if self._has_winter:
                tasks.append(asyncio.create_task(self.winter.run()))
            if self.ferry:
                for uav in self.site.uavs:
                    copter = self.copters.get(uav.name) or self.arducopters[uav.name]
                    self.ferry.equip(uav, copter.payload)
                tasks.append(asyncio.create_task(self.ferry.run()))
            try:
                watched: list[asyncio.Future[Any]] = [broken, *tasks]
                done, _ = await asyncio.wait(watched, return_when=asyncio.FIRST_COMPLETED)
                for ended in done:
                    ended.result()
                return foreground.result()
            finally:
                broken.cancel()
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    def _tune(self, uav: Uav) -> None:
        self.antennas[uav.name].in_range = self.field.is_in_radio_range(uav)

    def _station_rows(self) -> Weather | None:
        if (reading := self._read_station()) is None:
            return None
        measured = reading._replace(wind_mps=self._fluttering(reading.wind_mps))
        return self.winter.station(measured, self.clock(), _STATION_STEP_S)

    def _forecast(self) -> Weather:
        assert self._weather
        self.winter.use_the_network()
        return self._weather.forecast(self.clock())

    def _fluttering(self, wind_mps: float) -> float:
        """No sound anemometer gives the very same mean twice, unless it stands still."""
        return wind_mps * (1 - _FLUTTER * abs(math.sin(self.loop.time())))

    def _read_station(self) -> Reading | None:
        """Without recorded weather, the wind comes over the radio, if the site has a limit."""
        air, coldest_c = self.field.day.air, self.site.flight.coldest_c
        if self._weather:
            return self._weather.blow(air, self._pad_m, self.clock())
        celsius = max(air.celsius(self._pad_m), -math.inf if coldest_c is None else coldest_c)
        return Reading(math.nan, math.nan, math.nan, self.rain_mm_per_h, celsius, math.nan)

    async def _leap_over_idle_time(self) -> None:
        """While nothing moves, the site sleeps, and only a few seconds now and then are run."""
        quiet_s, blown_s = 0, -math.inf
        while True:
            await asyncio.sleep(1 if quiet_s else _OUT_OF_STEP_S)
            if self._weather and self.clock() - blown_s >= _STATION_STEP_S:  # also if nobody looks
                blown_s = self.clock()
                self._read_station()
            if self._speedup and not (self.is_hurrying and self.may_hurry()):
                continue
            rest_s = min(self.rests_for_s(), *(each.rests_for_s for each in self.copters.values()))
            rest_s = min(rest_s, self.winter.next_change_s - self.loop.time())
            busy = rest_s < 2 * _AWAKE_S or (self.ferry and self.ferry.is_busy)
            quiet_s = 0 if busy else quiet_s + 1
            if quiet_s >= _AWAKE_S:
                leap_s = _LEAP_AT_NIGHT_S if self._is_a_quiet_night() else _LONGEST_LEAP_S
                self.loop.now_s += min(rest_s - _AWAKE_S, leap_s - self.clock() % leap_s)
                quiet_s = 0

    def _is_a_quiet_night(self) -> bool:
        flight, times_s = self.site.flight, (self.clock(), self.clock() + 2 * _LEAP_AT_NIGHT_S)
        if self.winter.must_be_seen or any(c.autopilot.armed for c in self.copters.values()):
            return False
        return not any(open_for_s(flight.hours, flight.timezone, each) > 0 for each in times_s)

    async def _hurry_while_idle(self, loop: VirtualLoop, speedup: float) -> None:
        """It lingers first, so that whoever watches can take in what has just happened."""
        idle_s = 0
        while True:
            await asyncio.sleep(1)
            is_armed = any(each.autopilot.armed for each in self.copters.values())
            idle_s = idle_s + 1 if self.may_hurry() and not is_armed else 0
            if (hurries := idle_s > _LINGER_REAL_S * speedup) != self.is_hurrying:
                self.is_hurrying = hurries
                loop.set_pace(None if hurries else speedup)

    async def _report_wind(self) -> None:
        station = Channel(next(iter(self.radios.values())).far_end(), _WEATHER_STATION)
        while True:
            air = self.field.day.air
            wind_mps = self._fluttering(max(air.wind_mps(self.loop.time()), _LEAST_WIND_MPS))
            station.send(mav.MAVLink_wind_message(air.wind[1], wind_mps, 0))
            await asyncio.sleep(10)

    async def _start_arducopters(
        self, stack: contextlib.AsyncExitStack, broken: asyncio.Future[None]
    ) -> None:
        if self._binary is None:
            return
        copters = list(self.arducopters.values())
        for instance, copter in enumerate(copters):
            running = copter.running(self._binary, instance, self._speedup or _FASTEST)
            await stack.enter_async_context(running)
            name = copter.uav.name
            join(
                copter.radio,
                self.antennas[name],
                partial(through_monitor, self.field.day.hardware[name]),
            )
            if self._link_key:
                copter.install_key(self._link_key, self.clock())

        def look_for_failure() -> None:
            if not broken.done() and (failure := arducopter.first_failure(copters)):
                broken.set_exception(failure)
                self.loop.call_soon_threadsafe(int)  # wakes the selector that is about to wait

        arducopter.keep_in_step(self.loop, copters, look_for_failure)
