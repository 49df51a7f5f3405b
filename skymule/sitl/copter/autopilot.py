"""Modes, arming and failsafes."""

import math
from collections.abc import Callable, Mapping

from skymule.mavlink.items import Item
from skymule.mavlink.modes import Mode
from skymule.site.model import Uav
from skymule.sitl.copter.body import Body
from skymule.sitl.copter.navigator import Manoeuvre, Navigator
from skymule.sitl.copter.state import State
from skymule.sitl.copter.stock import STOCK
from skymule.sitl.field import Field, Truth
from skymule.sitl.world.battery import Battery
from skymule.sitl.world.rotors import lean_deg_per_mps, rotor_power_w, thin_air
from skymule.sitl.world.sensors import Sensors

GPS_FIX_AFTER_S = 12.0
_CRASH_MPS = 2.0
_SLIDING_MPS = 0.5
_LINK_ACTIONS = {
    1: Mode.RTL,
    3: Mode.RTL,
    4: Mode.LAND,
    5: Mode.LAND,
    6: Mode.AUTO_RTL,
    7: Mode.BRAKE,
}
_BATTERY_ACTIONS = {
    1: Mode.LAND,
    2: Mode.RTL,
    3: Mode.RTL,
    4: Mode.LAND,
    6: Mode.AUTO_RTL,
    7: Mode.BRAKE,
}
_UNRANKED_ACTIONS = 6, 7
"""The firmware's list of priorities lacks them, so they rank below doing nothing."""
_UNHEALTHY_S = 5.0
_LOG_MB_PER_S, _LEAST_CARD_MB = 0.07, 8.0
_FRAME = {"ANGLE_MAX": 4500}
"""As that of the ArduCopter SITL which Skymule starts."""
_GPS_MODES = Mode.AUTO, Mode.AUTO_RTL, Mode.GUIDED, Mode.LOITER, Mode.RTL, Mode.BRAKE
_COASTS_S, _REGAINS_S = 7.0, 3.0
"""For so long the estimator keeps its position without GPS, and takes to find it again."""
_ORDER_LAPSES_S, _OFFSET_SLEWS_S = 3.0, 5.0
_SITTING_SHARE = 0.11
"""Of the hovering power, while it sits with its throttle closed and has not noticed."""


class Autopilot(State):
    def __init__(self, uav: Uav, field: Field, parameters: Mapping[str, float]) -> None:
        self.uav, self._field = uav, field
        self.say: Callable[[str], None] = lambda text: None
        self.on_launch: Callable[[], None] = lambda: None
        self.on_mode: Callable[[], None] = lambda: None
        """The firmware sends a heartbeat as soon as its mode has changed."""
        self.saved = STOCK | _FRAME | dict(parameters)
        pad, self.hardware = field.flat.point(uav.pad), field.day.hardware[uav.name]
        self.pad_m = field.ground_m(*pad)
        self.sensors = Sensors(field.day, uav.name, self.pad_m)
        super().__init__(Body(*pad, field.ground_m, self.sensors), field.flat, dict(self.saved))
        self.battery = Battery(uav, self.hardware, field.day.air.celsius(self.pad_m))
        self.crashed, self.monitor_is_healthy = False, True
        self.gps_is_lost = False
        """While this is set, its receiver has no fix."""
        self.gps_glitch_m = 0.0
        """How far north its position is off on the ground. In flight the estimator rides it out."""
        self.compass_is_broken, self.card_free_mb = False, math.inf
        self._lean_deg_per_mps = lean_deg_per_mps(uav)
        self.landing_error_m = 0.0
        """How far a gust puts the next landing off, unless a beacon guides it."""
        self.boot()

    def boot(self) -> None:
        if not self.body.on_ground:
            self._crash(math.sqrt(2 * 9.81 * (self.body.true_point[2] - self.body.ground_m)))
        self.sensors.boot(self.body.true_point[2])
        self.sensors.offset_m = self.saved["BARO_ALT_OFFSET"] = 0
        self.parameters.update(self.saved)
        self.switch_off()
        self.navigator = Navigator(self, self.disarm, lambda: self.set_mode(Mode.AUTO_RTL))
        self.mode = Mode.STABILIZE
        self.booted_s, self.ground_station_s = self.body.time_s, math.inf
        self.battery_failsafes: set[str] = set()
        self.monitor_failsafe = False
        """It has been unhealthy for 5 s. That latches too, and outranks the return path."""
        self.link_failsafe = self.ekf_failsafe = self.home_is_locked = self._is_adrift = False
        self._gps_disagrees_s, self.gyros_have_drifted = 0.0, False
        self.card_free_mb = max(self.card_free_mb, self.parameters["LOG_FILE_MB_FREE"])
        self.battery.reset_counter()
        self._task: Manoeuvre = iter(())
        self._idle_s, self._low_s, self._unhealthy_s = 0.0, {"LOW": 0.0, "CRT": 0.0}, 0.0

    @property
    def has_origin(self) -> bool:
        """From then on it reports a position, if only the last that it knew."""
        return self.body.time_s - self.booted_s > GPS_FIX_AFTER_S

    @property
    def gps_time_s(self) -> float:
        return self._field.gps_clock() + self.hardware.gps_time_error_s if self.has_fix else 0

    @property
    def has_fix(self) -> bool:
        return self.has_origin and not self.gps_is_lost

    @property
    def knows_position(self) -> bool:
        return self.has_origin and not self.ekf_failsafe

    @property
    def is_parked(self) -> bool:
        return not self.armed and self._field.is_home(self.uav)

    @property
    def lean_deg(self) -> float:
        """What it asks for."""
        if self.body.on_ground:
            return 0.0 if self.landed else self.held_lean_deg
        return self._airspeed_mps() * self._lean_deg_per_mps

    @property
    def throttle(self) -> float:
        return 0.0 if self.body.on_ground else 0.3

    @property
    def charger_on(self) -> bool:
        charger = self.uav.charger
        if charger.relay:
            return bool(self.relays >> (charger.relay - 1) & 1)
        return self.servo_pwm.get(charger.servo or 0) == charger.on_pwm

    @property
    def tilt_deg(self) -> float:
        """Only the ground at a cluster tilts it where it stands."""
        if not self.body.on_ground:
            return self.lean_deg
        if self.crashed:
            return 90.0
        standing_at = self._field.clusters_at(self.uav) if self.has_origin else ()
        return max((cluster.tilt_deg for cluster in standing_at), default=0)

    def prearm_failure(self) -> str | None:
        failures = {
            "Need Position Estimate": not (self.has_fix and self.knows_position),
            "Battery failsafe": bool(self.battery_failsafes) or self.monitor_failsafe,
            "Battery 1 unhealthy": not self.monitor_is_healthy,
            "Battery 1 low voltage failsafe": self._is_flat("LOW") or self._is_flat("CRT"),
            "Battery 1 low capacity failsafe": self._is_spent("LOW") or self._is_spent("CRT"),
            "GCS failsafe on": self.link_failsafe,
            "Motors Emergency Stopped": self.motors_stopped,
            "Leaning": self.crashed,
            "Gyros inconsistent": self.gyros_have_drifted,
            "Compass not healthy": self.compass_is_broken,
        }
        return next((text for text, failing in failures.items() if failing), None)

    def arm(self) -> bool:
        if self.armed:
            return True
        options = int(self.parameters["AUTO_OPTIONS"])
        unarmable = self.mode in (Mode.RTL, Mode.LAND, Mode.BRAKE, Mode.AUTO_RTL)
        failure = self.prearm_failure()
        if self.card_free_mb < _LEAST_CARD_MB:
            failure = "Logging not started"
        if unarmable or (self.mode == Mode.AUTO and not options & 1):
            failure = f"{self.mode.name} mode not armable"
        if failure:
            self.say(f"Arm: {failure}")
            return False
        self.armed, self._idle_s = True, 0.0
        if not self.home_is_locked:
            self.home = self.body.point
        self.throttle_raised = bool(options & 2) and self.mode == Mode.AUTO
        return True

    def lock_home(self, lat: float, lon: float, alt_m: float) -> bool:
        east, north = self.flat.to_metres(lat, lon).tolist()
        self.home, self.home_is_locked = (east, north, alt_m), True
        return True

    def disarm(self) -> None:
        if self.armed:
            self.armed = self.throttle_raised = self.spooling = False
            self.landed = True
            self.navigator.rewind()
            self.navigator.on_a_leg = False
            self._task = iter(())
            if self.mode in (Mode.AUTO, Mode.AUTO_RTL):
                self.mode, self._task = Mode.AUTO, self.navigator.mission()

    def set_mode(self, mode: Mode) -> bool:
        navigator, was_auto = self.navigator, self.mode in (Mode.AUTO, Mode.AUTO_RTL)
        if mode == self.mode:
            return True
        if self.armed and mode in _GPS_MODES and not self.knows_position:
            self.say(f"Mode change to {mode.name} failed: requires position")
            return False
        self._is_adrift = mode == Mode.GUIDED_NOGPS or not self.knows_position
        if mode == Mode.GUIDED_NOGPS:
            self.held_lean_deg = 0.0
        if mode == Mode.AUTO and was_auto:
            navigator.set_paused(False)
            return True
        if mode == Mode.AUTO_RTL:
            return self._join_return_path(was_auto)
        if mode == Mode.AUTO:
            if len(navigator.items) < 2:
                return False
            if self.armed and self.landed and not navigator.starts_with_takeoff():
                self.say("Auto: Missing Takeoff Cmd")
                return False
            navigator.forget_pause()
        navigator.interrupt(forget_speed=True)
        manoeuvres = {
            Mode.AUTO: navigator.mission,
            Mode.RTL: navigator.return_to_launch,
            Mode.LAND: navigator.land_and_disarm,
        }
        self.mode, self._task = mode, manoeuvres[mode]() if mode in manoeuvres else iter(())
        self.on_mode()
        return True

    def fly_to(self, lat: float, lon: float, alt_m: float) -> bool:
        if not self.set_mode(Mode.GUIDED):
            return False
        east, north = self.flat.to_metres(lat, lon).tolist()
        self._task = self.navigator.go((east, north, alt_m))
        return True

    def sink_level(self, thrust: float) -> None:
        """SET_ATTITUDE_TARGET, as far as Skymule uses it. A thrust below a half asks to sink."""
        if self.mode == Mode.GUIDED_NOGPS and thrust < 0.5 and not self.spooling:
            sink_mps = (1 - 2 * thrust) * self.navigator.limits.descent_mps
            self._task = self.navigator.sink(sink_mps, _ORDER_LAPSES_S)

    def start_mission(self) -> bool:
        if not self.set_mode(Mode.AUTO):
            return False
        if self.armed and not self.throttle_raised:
            self.throttle_raised = True
            if self._field.is_home(self.uav):
                self.on_launch()
        return True

    def go_to_item(self, seq: int) -> bool:
        navigator = self.navigator
        if not 0 <= seq < len(navigator.items):
            return False
        navigator.rewind()
        navigator.seq = seq
        if self.mode in (Mode.AUTO, Mode.AUTO_RTL):
            navigator.interrupt(forget_speed=False)
            self.mode, self._task = Mode.AUTO, navigator.mission()
            self.landed |= self.body.on_ground
        return True

    def obey(self, order: Item) -> None:
        """A lower speed holds from now on. The firmware eases into it, where this brakes first."""
        navigator = self.navigator
        navigator.obey(order)
        too_fast = math.hypot(*self.body.velocity[:2]) > navigator.limits.speed_mps + 0.5
        if too_fast and navigator.on_a_leg and self.mode in (Mode.AUTO, Mode.AUTO_RTL):
            navigator.interrupt(forget_speed=False)
            self._task = self._return(navigator.mission())

    def set_paused(self, paused: bool) -> bool:
        """GUIDED accepts either order, and has nothing to fly here."""
        if self.mode not in (Mode.AUTO, Mode.AUTO_RTL):
            return self.mode == Mode.GUIDED
        if paused and not self.navigator.on_a_leg:
            return False
        self.navigator.set_paused(paused)
        return True

    def step(self, step_s: float) -> None:
        body = self.body
        self._feel_the_air(step_s)
        sliding = math.hypot(*body.ground_velocity[:2]) > _SLIDING_MPS
        if (speed_mps := body.step(step_s)) is not None:
            self._touch_down(speed_mps, sliding=sliding)
        next(self._task, None)
        self.battery.draw(self._power_w(), step_s)
        if self.armed:
            self.card_free_mb -= _LOG_MB_PER_S * step_s
            self._disarm_if_idle(step_s)
            self._watch_battery(step_s)
        self._watch_link()
        self._watch_position(step_s)
        if self.battery.left_wh == 0 and not body.on_ground:
            self.boot()
        point = body.true_point
        truth = Truth(
            point, point[2] - body.ground_m, body.on_ground, self.charger_on, self.mode == Mode.LAND
        )
        self.battery.charge(self._field.observe(self.uav, truth, body.time_s, step_s))

    def _feel_the_air(self, step_s: float) -> None:
        body, air, params = self.body, self._field.day.air, self.parameters
        lacking_m = params["BARO_ALT_OFFSET"] - self.sensors.offset_m
        self.sensors.offset_m += lacking_m * min(step_s / _OFFSET_SLEWS_S, 1)
        if not self.landed:
            wind_mps, source = air.wind_mps(body.time_s) * air.aloft, math.radians(air.wind[1])
            body.wind_mps = -wind_mps * math.sin(source), -wind_mps * math.cos(source)
            most_deg = params["PSC_ANGLE_MAX"] or params["ANGLE_MAX"] / 100
            body.top_airspeed_mps = 0 if self._is_adrift else most_deg / self._lean_deg_per_mps

    def _airspeed_mps(self) -> float:
        return math.dist(self.body.ground_velocity[:2], self.body.wind_mps)

    def _join_return_path(self, was_auto: bool) -> bool:
        navigator = self.navigator
        if not (was_auto and (navigator.in_landing_sequence or navigator.in_return_path)):
            if navigator.nearest_return_path() is None:
                self.say("Mode change to AUTO RTL failed")
                return False
            navigator.interrupt(forget_speed=not was_auto)
            navigator.paused &= was_auto
            navigator.seq, navigator.in_return_path = navigator.nearest_return_path() or 0, was_auto
            self._task = self._return(navigator.mission())
        else:  # nothing starts anew, so a pause holds even against a failsafe
            self._task = self._return(self._task)
        # Coming from another mode, the firmware resumes its mission, and forgets that it turned.
        self.mode = Mode.AUTO_RTL if was_auto else Mode.AUTO
        self.on_mode()
        return True

    def _return(self, mission: Manoeuvre) -> Manoeuvre:
        """AUTO_RTL falls back to AUTO at the take-off that ends a landing sequence."""
        navigator = self.navigator
        joined = navigator.in_return_path and not navigator.in_landing_sequence
        for _ in mission:
            navigator.in_return_path |= joined and self.armed
            if self.mode == Mode.AUTO_RTL and not (
                navigator.in_return_path or navigator.in_landing_sequence
            ):
                self.mode = Mode.AUTO
            yield

    def _touch_down(self, speed_mps: float, *, sliding: bool) -> None:
        if speed_mps > _CRASH_MPS or sliding:
            self._crash(speed_mps)
            return
        self._field.touched_down(self.uav.name, speed_mps, crashed=False)
        if self.landing_error_m and not self.parameters["PLND_ENABLED"]:
            east, north, _ = self.body.true_point
            self.body.place(east + self.landing_error_m, north)
        self.landing_error_m = 0.0
        wind_mps = 0 if self._is_adrift else self._field.day.air.wind_mps(self.body.time_s)
        self.held_lean_deg = wind_mps * self._lean_deg_per_mps
        self.landed |= not self.navigator.descending  # the ground came before the waypoint

    def _crash(self, speed_mps: float) -> None:
        self.crashed = True
        self.body.place(*self.body.true_point[:2])
        self._field.touched_down(self.uav.name, speed_mps, crashed=True)
        self.say("Crash: Disarming")
        self.disarm()

    def _power_w(self) -> float:
        uav, charger_w = (
            self.uav,
            self.charger_on * self.uav.charger_w / self.uav.charger_efficiency,
        )
        if self.spooling:
            return uav.hover_w / 2 + charger_w
        if self.landed:
            return (
                uav.idle_w if self.armed and not self.motors_stopped else uav.avionics_w
            ) + charger_w
        if self.body.on_ground and self.held_lean_deg:
            return uav.hover_w * _SITTING_SHARE + charger_w
        thinner = thin_air(uav, self.pad_m, self.body.true_point[2])
        rotors_w = rotor_power_w(uav, self._airspeed_mps(), self.body.velocity[2], thinner)
        return rotors_w * self.hardware.appetite + charger_w

    def _disarm_if_idle(self, step_s: float) -> None:
        self._idle_s = self._idle_s + step_s if self.landed and not self.spooling else 0.0
        if 0 < self.parameters["DISARM_DELAY"] <= self._idle_s:
            self.disarm()

    def _is_flat(self, level: str) -> bool:
        battery, params = self.battery, self.parameters
        volts = battery.resting_volts if params["BATT_FS_VOLTSRC"] else battery.volts
        return volts < params[f"BATT_{level}_VOLT"]

    def _is_spent(self, level: str) -> bool:
        limit_mah = self.parameters[f"BATT_{level}_MAH"]
        return (
            limit_mah > 0
            and self.parameters["BATT_CAPACITY"] - self.battery.counted_mah < limit_mah
        )

    def _watch_battery(self, step_s: float) -> None:
        params, battery = self.parameters, self.battery
        for level, word in (("CRT", "critical"), ("LOW", "low")):
            if level in self.battery_failsafes:
                return
            self._low_s[level] = self._low_s[level] + step_s if self._is_flat(level) else 0.0
            if 0 < params["BATT_LOW_TIMER"] < self._low_s[level] or self._is_spent(level):
                self.battery_failsafes.add(level)  # it latches, and fires once
                self.say(
                    f"Battery 1 is {word} {battery.volts:.2f}V used {battery.counted_mah:.0f} mAh"
                )
                action = int(params[f"BATT_FS_{level}_ACT"])
                if not (self.monitor_failsafe and action in _UNRANKED_ACTIONS):
                    self._failsafe(_BATTERY_ACTIONS.get(action))
                return
        self._unhealthy_s = 0.0 if self.monitor_is_healthy else self._unhealthy_s + step_s
        self.monitor_failsafe |= self._unhealthy_s > _UNHEALTHY_S

    def _watch_link(self) -> None:
        action, options = int(self.parameters["FS_GCS_ENABLE"]), int(self.parameters["FS_OPTIONS"])
        lost = (
            bool(action)
            and self.body.time_s - self.ground_station_s > self.parameters["FS_GCS_TIMEOUT"]
        )
        if lost and not self.link_failsafe and self.armed:
            self.say("GCS Failsafe")
            in_auto = self.mode in (Mode.AUTO, Mode.AUTO_RTL)
            guided = self.mode in (Mode.GUIDED, Mode.GUIDED_NOGPS)
            by_pilot = not (in_auto or guided or self.mode in (Mode.RTL, Mode.LAND))
            must_land = "CRT" in self.battery_failsafes and self.parameters["BATT_FS_CRT_ACT"] == 1
            if (must_land or options & 0b1000) and self.navigator.descending:  # before all else
                self._failsafe(Mode.LAND)
            elif not (options & 0b10 and in_auto) and not (options & 0b10000 and by_pilot):
                self._failsafe(_LINK_ACTIONS.get(action))
        self.link_failsafe = lost

    def _watch_position(self, step_s: float) -> None:
        if self.gps_is_lost == self.ekf_failsafe:
            self._gps_disagrees_s = 0.0
            return
        self._gps_disagrees_s += step_s
        if self._gps_disagrees_s < (_COASTS_S if self.gps_is_lost else _REGAINS_S):
            return
        self.ekf_failsafe, self._gps_disagrees_s = self.gps_is_lost, 0.0
        if not (self.ekf_failsafe and self.armed):
            return
        if self.mode == Mode.LAND:
            self._is_adrift = True
        elif self.mode in _GPS_MODES or self.parameters["FS_EKF_ACTION"] == 3:
            self.set_mode(Mode.LAND)
            self.say("EKF Failsafe: changed to LAND Mode")

    def _failsafe(self, mode: Mode | None) -> None:
        if (
            mode
            and self.landed
            and not (self.throttle_raised and self.mode in (Mode.AUTO, Mode.AUTO_RTL))
        ):
            self.disarm()
        elif mode and not (self.set_mode(mode) or self.set_mode(Mode.RTL)):
            self.set_mode(Mode.LAND)
