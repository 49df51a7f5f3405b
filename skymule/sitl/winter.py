"""The faults that a winter brings and that pass, for the built-in copter's world."""

import asyncio
import math
import random
from collections import Counter
from collections.abc import Mapping
from enum import StrEnum
from typing import NamedTuple, NoReturn

from skymule.errors import OperationError
from skymule.mavlink.address import Address
from skymule.sitl.copter.copter import Copter
from skymule.sitl.field import Field
from skymule.sitl.radio import End, Radio
from skymule.weather.series import DAY_S, HOUR_S, Reading, Weather


class Fault(StrEnum):
    RADIO = "one radio out"
    RADIOS = "all radios out"
    POWER = "power out"
    NETWORK = "network out"
    STATION = "station silent"
    ICE = "anemometer iced"
    STATION_CLOCK = "station's clock wrong"
    HOST_CLOCK = "computer's clock wrong"
    GPS_GLITCH = "GPS position off"
    GPS_LOST = "GPS lost on the ground"
    GYROS = "gyros drifted"


class _Odds(NamedTuple):
    every_s: float
    shortest_s: float
    longest_s: float


ODDS = {
    Fault.RADIO: _Odds(6 * DAY_S, 120, 3 * DAY_S),
    Fault.RADIOS: _Odds(12 * DAY_S, 120, 3 * DAY_S),
    Fault.POWER: _Odds(20 * DAY_S, 120, 3 * DAY_S),
    Fault.NETWORK: _Odds(6 * DAY_S, 120, 3 * DAY_S),
    Fault.STATION: _Odds(12 * DAY_S, 120, 3 * DAY_S),
    Fault.ICE: _Odds(20 * DAY_S, HOUR_S, 2 * DAY_S),
    Fault.STATION_CLOCK: _Odds(40 * DAY_S, HOUR_S, DAY_S),
    Fault.HOST_CLOCK: _Odds(30 * DAY_S, 600, DAY_S),
    Fault.GPS_GLITCH: _Odds(DAY_S / 2, 2, 120),
    Fault.GPS_LOST: _Odds(6 * DAY_S, 20, 1800),
    Fault.GYROS: _Odds(10 * DAY_S, 1, 1),
}
"""They are guesses, on the hard side. Lengths are even on a logarithmic scale."""
_AIMED = 1 / 3
"""So many wait for a sortie, where they do most harm."""
_DRIFT = 50e-6
_AGEING_PER_DAY = 0.001


class Winter:
    """Nothing is wrong until it is run."""

    def __init__(
        self,
        field: Field,
        copters: Mapping[str, Copter],
        antennas: Mapping[str, End],
        radios: Mapping[Address, Radio],
    ) -> None:
        self._field, self._copters, self._antennas, self._radios = field, copters, antennas, radios
        self.standing: dict[Fault, tuple[str, float]] = {}
        """Each fault's aircraft, and its size from -1 to 1."""
        self.counts = Counter[Fault]()
        self._wakes_s: dict[Fault, float] = {}
        self._set_s = 0.0
        """When the computer last had the time from the network."""

    @property
    def next_change_s(self) -> float:
        return min(self._wakes_s.values(), default=math.inf)

    @property
    def must_be_seen(self) -> bool:
        """Whether the controller needs to be awake often, to notice what is wrong."""
        return bool(self.standing.keys() & {Fault.ICE, Fault.STATION_CLOCK})

    def clock_error_s(self, now_s: float) -> float:
        if Fault.NETWORK not in self.standing:
            self._set_s = now_s
        return (now_s - self._set_s) * _DRIFT + self._size(Fault.HOST_CLOCK) * 12 * HOUR_S

    def station(self, reading: Reading, unix_s: float, step_s: float) -> Weather | None:
        if self.standing.keys() & {Fault.STATION, Fault.POWER}:
            return None
        if Fault.ICE in self.standing:
            reading = reading._replace(wind_mps=0.0, gust_mps=0.0)
        return Weather.of_one(
            reading, unix_s + self._size(Fault.STATION_CLOCK) * 8 * HOUR_S, step_s
        )

    def use_the_network(self) -> None:
        if self.standing.keys() & {Fault.NETWORK, Fault.POWER}:
            raise OperationError("the network is down")

    async def run(self) -> None:
        await asyncio.gather(self._age(), *map(self._now_and_then, ODDS))

    async def _now_and_then(self, fault: Fault) -> NoReturn:
        chance, odds = random.Random(f"{fault} {self._field.day.seed}"), ODDS[fault]
        while True:
            await self._sleep(fault, chance.expovariate(1 / odds.every_s))
            name, is_aimed = chance.choice(sorted(self._copters)), chance.random() < _AIMED
            pilot, delay_s = self._copters[name].autopilot, chance.uniform(0, HOUR_S)
            while is_aimed and not pilot.armed:
                await asyncio.sleep(60)
            await self._sleep(fault, delay_s * is_aimed)
            length_s = odds.shortest_s * (odds.longest_s / odds.shortest_s) ** chance.random()
            while fault is Fault.GPS_LOST and self._copters[name].rests_for_s < length_s:
                await asyncio.sleep(60)
            self.standing[fault] = name, chance.uniform(-1, 1)
            self.counts[fault] += 1
            self._apply()
            await self._sleep(fault, length_s)
            del self.standing[fault]
            self._apply()

    async def _sleep(self, fault: Fault, duration_s: float) -> None:
        self._wakes_s[fault] = asyncio.get_running_loop().time() + duration_s
        await asyncio.sleep(duration_s)
        del self._wakes_s[fault]

    async def _age(self) -> NoReturn:
        while True:
            await asyncio.sleep(DAY_S)
            for copter in self._copters.values():
                pilot = copter.autopilot
                pilot.hardware.capacity_share -= _AGEING_PER_DAY
                pilot.battery.wear(pilot.hardware.capacity_share)

    def _apply(self) -> None:
        standing, field = self.standing, self._field
        field.has_power = Fault.POWER not in standing
        for radio in self._radios.values():
            radio.ground.reachable = field.has_power and Fault.RADIOS not in standing
        for name, copter in self._copters.items():
            own = {fault for fault, (whose, _) in standing.items() if whose == name}
            pilot = copter.autopilot
            self._antennas[name].reachable = Fault.RADIO not in own
            pilot.gps_is_lost = Fault.GPS_LOST in own
            pilot.gps_glitch_m = self._size(Fault.GPS_GLITCH) * 40 * (Fault.GPS_GLITCH in own)
            pilot.gyros_have_drifted |= Fault.GYROS in own

    def _size(self, fault: Fault) -> float:
        return self.standing[fault][1] if fault in self.standing else 0.0
