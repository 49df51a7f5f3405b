"""Weighs a flying aircraft's battery against the rest of its sortie, and learns from it."""

from skymule.controller.autopilot.battery import Monitor
from skymule.controller.autopilot.battery_failsafes import FailsafeGuard
from skymule.controller.autopilot.uptime import apart_s
from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.airfield import Airfield
from skymule.controller.flight.battery_choices import endurance_for
from skymule.controller.jobs import Ending, Launch
from skymule.controller.phase import Outcome
from skymule.energy.endurance import Endurance
from skymule.energy.failsafes import Failsafes
from skymule.mission.prediction.way_home import budget_for

DRAWS_MORE = "draws more"
_AGAIN_SHORT = 0.85
"""Sorties shrink by this each time that it runs short once more, whatever the cause."""
_SURELY_NOT = 0.02


class BatteryWatch:
    def __init__(self, airfield: Airfield, aircraft: Aircraft, launch: Launch) -> None:
        self._airfield, self._aircraft, self._launch = airfield, aircraft, launch
        self._weather = airfield.conditions.as_measured(launch.job.flight)
        self.endurance = endurance_for(airfield, aircraft, launch.job, launch.volts)
        self.gauge, vehicle = self.endurance.gauge, aircraft.vehicle
        self._monitor = Monitor(
            aircraft.uav, vehicle, self.endurance, launch.volts, launch.counter_wh
        )
        self.guard: FailsafeGuard | None = None
        if aboard := launch.failsafes:
            self.guard = FailsafeGuard(vehicle, self.endurance, aboard, self._note_failsafes)

    def read(self) -> None:
        self._monitor.read(self._time_s)
        self._aircraft.left_wh = self.gauge.left_wh

    def shortfall(self, flown_s: float) -> str | None:
        endurance = self.in_present_weather()
        reason = self._monitor.shortfall(flown_s, self._time_s)
        self._aircraft.home_wh = endurance.home_wh(flown_s)
        return reason

    def in_present_weather(self) -> Endurance:
        job, airfield = self._launch.job, self._airfield
        if (weather := airfield.conditions.as_measured(job.flight)) != self._weather:
            self._weather, sortie = weather, job.sortie
            self.endurance.budget = budget_for(sortie.items, sortie.uav, weather, airfield.flat)
        return self.endurance

    def was_sound_at_last_visit(self) -> bool:
        """Whether the battery, judged from now, stood above the low failsafe until then."""
        aboard = self._launch.failsafes
        if aboard is None or self._launch.paused_s:
            return False
        return self.endurance.turning_odds(aboard) < _SURELY_NOT

    def learn_from(self, ending: Ending) -> None:
        aircraft, known, uav = self._aircraft, self._aircraft.battery, self._aircraft.uav
        if ending.outcome is Outcome.NOT_LAUNCHED:
            return
        ran_short = self._launch.was_short and ending.outcome is not Outcome.COMPLETED
        ran_short &= not (self._launch.paused_s or self._monitor.has_dropped_out)
        shortfalls = known.shortfalls + 1 if ran_short else 0
        draw, health = self.endurance.consumption.draw, self.gauge.health
        usable_wh = round(self.endurance.plannable_wh * _AGAIN_SHORT ** max(shortfalls - 1, 0), 1)
        aircraft.learn(
            known._replace(
                health=health,
                draw=draw,
                usable_wh=usable_wh,
                shortfalls=shortfalls,
                learnt_s=self._airfield.events.clock(),
            )
        )
        if usable_wh < known.usable_wh * 0.95:
            aircraft.tell(
                Level.WARNING,
                f"is planned for {usable_wh:.0f} Wh from now on, not {uav.battery_wh:g}: its "
                f"battery seems to hold {health.capacity_wh:.0f} Wh, and it draws "
                f"{draw.factor:.0%} of the planned power. Enough is kept for an emergency landing.",
            )
        if draw.has_risen:
            aircraft.alarm(
                DRAWS_MORE,
                f"draws {draw.factor / draw.usual - 1:.0%} more power than it should. Look for ice "
                'or a damaged propeller. If it is sound, "skymule fit" corrects the site file.',
            )
        else:
            aircraft.clear_alarm(DRAWS_MORE)

    def _note_failsafes(self, failsafes: Failsafes) -> None:
        self._launch.failsafes = failsafes
        self._airfield.record.sorties.update(self._launch)

    @property
    def _time_s(self) -> float:
        launch, airfield = self._launch, self._airfield
        if launch.uptime_s is None:
            return airfield.events.clock() - launch.unix_s
        return apart_s(self._aircraft.vehicle.uptime_s, launch.uptime_s)
