"""The ground's end of the supervisor on board: briefs it, and asks for its account."""

import asyncio
import math

from skymule.controller.clock import now_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.battery_choices import health_now
from skymule.controller.jobs import Job
from skymule.dispatch.winds import most_wind_to_land_mps
from skymule.energy.failsafes import Failsafes
from skymule.mission.landing_places import landing_places
from skymule.mission.prediction.second_landing import second_landing
from skymule.mission.prediction.separation import DRIFT
from skymule.site.hours import open_for_s
from skymule.telemetry.briefing.contents import (
    AIRCRAFT_KEYS,
    FLIGHT_KEYS,
    MAY_WAIT_S,
    Account,
    Briefing,
    Stop,
    checksum,
)
from skymule.telemetry.briefing.line import Line, Word
from skymule.telemetry.ferry.payload import COMPONENT

_PATIENCE_S = 15.0
_ASK_EVERY_S = 2.0
_FRESH_S = 5.0
_LATE_LAUNCH_S = 120.0


class Debriefing:
    """Close it when the sortie is over."""

    def __init__(self, aircraft: Aircraft, token: int) -> None:
        self.account: Account | None = None
        self._aircraft, self._token = aircraft, token
        self._asked_s = self._answered_s = self._unanswered_since_s = -math.inf
        self.line = Line(aircraft.vehicle.channel, (aircraft.uav.system_id, COMPONENT))
        self.line.on_text, self.line.on_no_news = self._take, self._answered

    def close(self) -> None:
        self.line.close()

    def ask(
        self, *, wants_it_home: bool = False, is_taken_over: bool = False, word: Word | None = None
    ) -> None:
        """While the aircraft is heard."""
        if now_s() - self._asked_s < _ASK_EVERY_S:
            return
        if now_s() - self._asked_s > _FRESH_S or self._answered_s >= self._asked_s:
            self._unanswered_since_s = now_s()
        self._asked_s = now_s()
        self.line.ask(
            self._token, wants_it_home=wants_it_home, is_taken_over=is_taken_over, word=word
        )

    @property
    def is_awaited(self) -> bool:
        """Whether the supervisor may yet explain what is heard of the aircraft now."""
        is_fresh = now_s() - self._answered_s < _FRESH_S
        return not is_fresh and now_s() - self._unanswered_since_s < _PATIENCE_S

    async def hear_news(self) -> None:
        asked_s = now_s()
        while self._answered_s <= asked_s and now_s() < asked_s + _FRESH_S:
            self.line.ask(self._token)
            await asyncio.sleep(0.5)

    async def hear_the_end(self) -> None:
        deadline_s = now_s() + _PATIENCE_S * (1 + self._aircraft.has_payload)
        while now_s() < deadline_s:
            if self.account and (self.account.has_landed or self.account.refusal):
                return
            self.ask()
            await asyncio.sleep(0.5)

    def _take(self, text: bytes) -> None:
        try:
            account = Account.model_validate_json(text)
        except ValueError:
            return
        # A late copy must not take back what is known.
        if account.token == self._token and not (self.account and _is_older(account, self.account)):
            self.account = account
            self._answered()

    def _answered(self) -> None:
        self._answered_s = now_s()


async def brief(airfield: Airfield, aircraft: Aircraft, job: Job, failsafes: Failsafes) -> None:
    """With the mission on board. A payload that is absent, old or dead holds up no launch."""
    record, name = airfield.record.payloads, aircraft.uav.name
    if not aircraft.has_payload:
        if record.not_briefed(name):
            aircraft.tell(
                Level.ALARM,
                "will fetch no data, and fly without a supervisor on board: its payload is no "
                "longer heard.",
            )
        return
    briefing = _briefing(airfield, aircraft, job, failsafes)
    record.briefed(name, briefing)
    debriefing, deadline_s = Debriefing(aircraft, briefing.token), now_s() + _PATIENCE_S
    try:
        while debriefing.account is None and now_s() < deadline_s and not aircraft.is_called_off:
            debriefing.line.tell(briefing)
            for _ in range(4):
                await asyncio.sleep(0.5)
                debriefing.line.ask(briefing.token)
                if debriefing.account:
                    break
    finally:
        debriefing.close()
    account = debriefing.account
    why = account.refusal if account else "its payload did not answer the briefing"
    if why and why != aircraft.unsupervised_because and not aircraft.is_called_off:
        aircraft.tell(Level.WARNING, f"may fly without a supervisor on board: {why}.")
    aircraft.unsupervised_because = why


def second_landings_s(job: Job) -> float:
    """The most that they can add to a sortie."""
    sortie = job.sortie
    seconds = (
        second_landing(sortie.items, stay, sortie.uav, job.flight) for stay in sortie.track.stays
    )
    return sum(second.cost.time_s for second in seconds if second)


def _briefing(airfield: Airfield, aircraft: Aircraft, job: Job, failsafes: Failsafes) -> Briefing:
    sortie, uav, flight, unix_s = job.sortie, aircraft.uav, job.flight, airfield.events.clock()
    stops = [
        Stop(
            cluster=visit.cluster.radio_id,
            capacity_j=visit.cluster.capacity_j,
            data_s=math.ceil(visit.cluster.data_kb * visit.share / uav.download_kb_per_s),
            believes_readings=airfield.record.payloads.believes_readings(visit.cluster.name),
        )
        for visit in sortie.visits
    ]
    health = health_now(airfield, aircraft)
    is_free = flight.exclusive_routes or len(airfield.site.uavs) == 1
    longest_s = sortie.track.duration_s * (1 + DRIFT) + second_landings_s(job) + _LATE_LAUNCH_S
    return Briefing(
        token=round(unix_s * 1000) % 2**32,
        mission=checksum(sortie.items),
        aircraft=uav.model_dump(include=AIRCRAFT_KEYS, exclude_none=True),
        flight=airfield.conditions.as_measured(flight).model_dump(include=FLIGHT_KEYS),
        critical_share=round(min(failsafes.landing_wh / health.capacity_wh + 0.04, 0.35), 4),
        failsafes=failsafes,
        health=health,
        draw=aircraft.battery.draw,
        landing_places=landing_places(sortie.track, airfield.site, airfield.terrain, airfield.flat),
        stops=stops,
        may_leave_early=is_free,
        may_wait_s=MAY_WAIT_S,
        landing_wind_mps=most_wind_to_land_mps(uav, airfield.site.flight),
        may_land_again=is_free and open_for_s(flight.hours, flight.timezone, unix_s) > longest_s,
    )


def _is_older(one: Account, other: Account) -> bool:
    return (one.has_landed, len(one.visits)) < (other.has_landed, len(other.visits))
