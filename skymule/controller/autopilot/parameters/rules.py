"""Every rule. docs/parameter-rules.md lists them, and why other parameters have none."""

import math
from collections.abc import Iterator
from functools import partial

from skymule.controller.autopilot.parameters.judging import (
    Mend,
    Rule,
    Values,
    between,
    bits,
    by_hand,
    near,
    one_of,
)
from skymule.energy import kinematics
from skymule.energy.air import GRAVITY_MPS2
from skymule.energy.chemistry import NOMINAL_CELL_V, resting_volts
from skymule.energy.failsafes import volts_range
from skymule.mavlink.codec import GROUND_STATION
from skymule.site.model import Site, Uav

FASTEST_LANDING_MPS = 1.5

_LAND, _AUTO_RTL = 1, 6
"""Failsafe actions. Every other one flies a blind line, hovers, or stops the motors."""
_BLIND = "a failsafe would leave the planned return path"
_UNFIT_MONITORS = 0, 3, 11, 12, 18, 20, 24, 25, 27, 31
"""Of nothing, of voltage or current alone, of fuel, of a solar panel, and one that guesses."""
_UNFIT_SWITCHES = {
    "disable its rangefinder": (10,),
    "disable its fence": (11,),
    "disable its parachute": (21, 23),
    "change how it holds its attitude": (25, 26, 76),
    "keep its motors stopped": (32, 165),
    "disable its watch for traffic or obstacles": (38, 40),
    "change the source of its position": (90,),
    "keep it from noticing a landing": (159,),
}
"""What a switch does if it is left in the wrong place. At boot, one that is not heard is low."""
_STOCK_LEAN_DEG = 30
_STOCK_LEAN_MPS = 10
"""The airspeed at which ArduPilot's stock simulated quad needs all of the stock lean."""
_NO_TRANSMITTER = "where there is none, write transmitter = false under [flight]"

_optional = partial(Rule, optional=True)


def rules_for(site: Site, uav: Uav) -> list[Rule]:
    return [
        *_control(),
        *_landing(site, uav),
        *_failsafes(),
        *_transmitter(site.flight.transmitter),
        *_battery(uav),
        *_other_batteries(),
        *_estimate(),
        *_other_pilots(uav),
        *_motion(uav),
        *_lean(uav),
        *_charger(uav),
        *_fence(site),
        *_parked(),
    ]


def capacity_mah(uav: Uav) -> int:
    return round(uav.battery_wh / (uav.battery_cells * NOMINAL_CELL_V) * 1000)


def prearm_remedy(text: str) -> str:
    """What to add to a pre-arm failure whose words do not lead to its cure."""
    if not any(words in text for words in ("RC not found", "Radio failsafe", "below failsafe")):
        return ""
    return (
        f'. Switch its transmitter on. Or, {_NO_TRANSMITTER}, run "skymule check SITE --fix" '
        "to set FS_THR_ENABLE to 0, and reboot it"
    )


def _control() -> Iterator[Rule]:
    yield Rule("SYSID_MYGCS", one_of(GROUND_STATION[0]), "it would ignore this controller", 255)
    auto, guided, auto_rtl = 1 << 3, 1 << 4, 1 << 22
    deaf = "it would refuse a launch or a recall"
    yield _optional("FLTMODE_GCSBLOCK", bits(off=auto | guided | auto_rtl), deaf)
    # The mission is started by an order. Arming alone must never be a launch.
    yield Rule("AUTO_OPTIONS", bits(off=0b11), "arming in AUTO would launch it unchecked")
    yield Rule("MIS_RESTART", one_of(0), "a return to AUTO would fly the sortie from its start")


def _landing(site: Site, uav: Uav) -> Iterator[Rule]:
    if landing := next((c.name for c in site.clusters if c.visit == "land"), None):
        stranded = f"it would disarm at cluster {landing} and stay there"
        yield Rule("MIS_OPTIONS", bits(on=0b100), stranded)
    else:
        stranded = (
            f"it would disarm and stay if its hover at {site.clusters[0].name} met the ground"
        )
    yield Rule("DISARM_DELAY", one_of(0), stranded, stock=10)
    stick = "it would disarm at any touchdown, or give up a landing for a raised throttle stick"
    yield Rule("PILOT_THR_BHV", bits(off=0b110), stick)
    hard = "it would not touch down at the planned 0.5 m/s"
    yield Rule("LAND_SPEED", near(kinematics.LAND_MPS * 100), hard, stock=50)
    yield Rule("LAND_SPEED_HIGH", one_of(0), hard)
    yield Rule("LAND_ALT_LOW", near(1000), "it would not slow down 10 m above the ground", 1000)
    thrust = "an order to sink onto the ground in a strong wind would open its throttle"
    yield _optional("GUID_OPTIONS", bits(off=0b1000), thrust)
    yield _optional("RTL_ALT_FINAL", one_of(0), "RTL would end in a hover, and not on the pad")
    yield _optional("RALLY_TOTAL", one_of(0), "RTL could end at a rally point, and not on the pad")
    if uav.precision_landing:
        off = "it would land by GPS alone"
        yield Rule("PLND_ENABLED", one_of(1), off)
        yield Rule("PLND_TYPE", by_hand(bool), off)
    no_beacon = "it would hover or retry where there is no beacon"
    gate = None if uav.precision_landing else "PLND_ENABLED"
    yield Rule("PLND_STRICT", one_of(0), no_beacon, stock=1, only_with=gate)


def _failsafes() -> Iterator[Rule]:
    out_of_range = "it would give up the sortie, or land in the field, when out of radio range"
    yield Rule("FS_OPTIONS", bits(on=0b11, off=0b1000), out_of_range, stock=16)
    yield Rule("FS_GCS_ENABLE", one_of(_AUTO_RTL, 0), _BLIND)
    yield Rule("FS_DR_ENABLE", one_of(_AUTO_RTL, _LAND), _BLIND, stock=2)
    adrift = "it would drift with the wind, and not land, once its position is lost"
    yield Rule("FS_EKF_ACTION", one_of(_LAND, 3), adrift, stock=1)
    unsure = "a bad position would be noticed late, or a good one taken for bad"
    yield Rule("FS_EKF_THRESH", between(0.59, 1, 0.8), unsure, stock=0.8)
    yield _optional("FS_EKF_FILT", between(1, math.inf, 5), unsure, stock=5)
    yield Rule("FS_CRASH_CHECK", one_of(1), "its motors would run on after a crash", stock=1)
    yield Rule("FS_VIBE_ENABLE", one_of(1), "strong vibration would make it climb away", stock=1)
    yield _optional("FLIGHT_OPTIONS", bits(off=0b1), "it would not make up for a failing motor")


def _transmitter(present: bool) -> Iterator[Rule]:
    if present:
        lost = f"it would not handle a lost transmitter safely ({_NO_TRANSMITTER})"
        yield Rule("FS_THR_ENABLE", one_of(_AUTO_RTL), lost, stock=1)
        deaf = f"it would not hear a transmitter ({_NO_TRANSMITTER})"
        yield _optional("RC_PROTOCOLS", lambda kinds: kinds or 1, deaf, stock=1)
    else:
        yield Rule("FS_THR_ENABLE", one_of(0), "it would not arm without a transmitter", stock=1)
        # The first frame that it hears counts as a move of the mode switch, perhaps to STABILIZE.
        heard = "a transmitter that comes into range could take it out of AUTO, and drop it"
        yield Rule("RC_PROTOCOLS", one_of(0), heard, stock=1)
    # A receiver that is heard but ignored (bit 0) reads as sticks at their ends.
    misread = "it would misread its receiver, or a lost signal"
    yield _optional("RC_OPTIONS", bits(off=0b101), misread, stock=32)
    for name in ("TUNE", "TUNE2"):
        yield _optional(name, one_of(0), "a knob of the transmitter would change how it flies")
    for channel in range(1, 17):
        for harm, functions in _UNFIT_SWITCHES.items():
            unseen = f"that switch could {harm}. Set it to 0 yourself, and reboot"
            yield _optional(f"RC{channel}_OPTION", _none_of(functions), unseen)


def _none_of(unfit: tuple[int, ...]) -> Mend:
    return by_hand(lambda value: value not in unfit)


def _battery(uav: Uav) -> Iterator[Rule]:
    unmeasured = "it does not measure the battery's voltage and current"
    yield Rule("BATT_MONITOR", by_hand(lambda kind: kind not in _UNFIT_MONITORS), unmeasured)
    unreported = "it would not report the battery as it is measured"
    yield _optional("BATT_OPTIONS", bits(off=1 << 6 | 1 << 8), unreported)
    capacity = capacity_mah(uav)
    yield Rule("BATT_CAPACITY", near(capacity, 0.15), "it disagrees with battery_wh", stock=3300)
    yield Rule("BATT_FS_LOW_ACT", one_of(_AUTO_RTL), "a low battery would not bring it home safely")
    yield Rule("BATT_FS_CRT_ACT", one_of(_LAND), "it would fly on until the battery is empty")
    yield Rule("BATT_FS_VOLTSRC", one_of(0), "a failing battery could pass for one that sags")
    untimely = "the voltage failsafes would fire at the wrong time, or never"
    yield Rule("BATT_LOW_TIMER", between(5, 15, 10), untimely, stock=10)

    least_v, most_critical_v, most_low_v = volts_range(uav)

    def volts(most_v: float, wanted_v: float) -> Mend:
        return between(least_v - 0.011, most_v + 0.011, wanted_v)

    low_v, critical_v = (round(resting_volts(uav, share), 2) for share in (0.25, 0.10))
    turn = "a weak battery would not turn it home at the right time"
    yield Rule("BATT_LOW_VOLT", volts(most_low_v, low_v), turn, stock=10.5)
    spent = "a spent battery would not land it at the right time"
    yield Rule("BATT_CRT_VOLT", volts(most_critical_v, critical_v), spent)

    def lands_first(held: Values) -> bool:
        return held.get("BATT_CRT_VOLT", 0) >= held.get("BATT_LOW_VOLT", math.inf)

    # With three cells, the stock low threshold is in range, and yet below the critical one.
    yield _optional(
        "BATT_LOW_VOLT",
        between(critical_v + 0.011, math.inf, low_v),
        "BATT_CRT_VOLT would land it in the field before this turns it home",
        stock=10.5,
        when=lambda held: lands_first(held) and held["BATT_LOW_VOLT"] < critical_v + 0.011,
    )
    early = "it would land in the field before BATT_LOW_VOLT turns it home"
    yield _optional("BATT_CRT_VOLT", one_of(critical_v), early, when=lands_first)


def _other_batteries() -> Iterator[Rule]:
    # The firmware ranks doing nothing above the return path, and then ignores the latter.
    harm = f"{_BLIND}, or disable the main battery's low failsafe"
    for number in range(2, 10):
        rule = partial(Rule, harm=harm, only_with=f"BATT{number}_MONITOR")
        yield rule(f"BATT{number}_FS_LOW_ACT", one_of(_AUTO_RTL))
        yield rule(f"BATT{number}_FS_CRT_ACT", one_of(_LAND, _AUTO_RTL))


def _estimate() -> Iterator[Rule]:
    unknown = "the sources of its position cannot be checked. Use EKF3"
    yield _optional("AHRS_EKF_TYPE", by_hand(lambda kind: kind == 3), unknown, stock=3)
    no_gps = "it does not navigate by GPS"
    yield _optional("EK3_SRC1_POSXY", by_hand(lambda source: source == 3), no_gps, stock=3)
    yield _optional("EK3_GPS_CHECK", bits(on=0b11111), "it would trust a poor GPS fix", stock=31)
    unchecked = "it would arm with a disturbed compass"
    yield _optional("ARMING_MAGTHRESH", lambda limit: limit or 100, unchecked, stock=100)
    shifted = "its heights would not be the planned ones above sea level"
    yield _optional("EK3_SRC1_POSZ", one_of(1, 3), shifted, stock=1)
    yield _optional("EK3_RNG_USE_HGT", between(-math.inf, 0, -1), shifted, stock=-1)
    yield _optional("EK3_OGN_HGT_MASK", one_of(0), shifted)


def _other_pilots(uav: Uav) -> Iterator[Rule]:
    """Features that take the aircraft over. Each guards something, so a person switches it off."""
    off = by_hand(lambda value: value == 0)
    astray = "it could leave its route, blind to the terrain and to the other aircraft"
    yield _optional("OA_TYPE", off, f"{astray}. Set it to 0 yourself")
    reports = by_hand(lambda action: action in (0, 1))
    evading = f"{astray}. Set it to 1 yourself, which only reports traffic"
    yield _optional("AVD_F_ACTION", reports, evading, stock=1, only_with="AVD_ENABLE")
    ended = "it could end the flight by rules of its own. Set it to 0 yourself"
    yield _optional("AFS_ENABLE", off, ended)
    yield _optional("TMODE_ENABLE", off, ended)
    sink_mps = uav.descent_mps + 1
    early = f"a planned descent could open the parachute. Set it to {sink_mps:g} or more yourself"
    falling = by_hand(lambda mps: mps <= 0 or mps >= sink_mps - 0.001)
    yield _optional("CHUTE_CRT_SINK", falling, early, only_with="CHUTE_ENABLED")


def _motion(uav: Uav) -> Iterator[Rule]:
    late = "it would not keep the planned times"
    yield Rule("WPNAV_SPEED", near(uav.speed_mps * 100, 0.5), late, stock=1000)
    yield Rule("WPNAV_SPEED_UP", near(uav.climb_mps * 100), late, stock=250)
    landing = "it would not come down to land at the planned speed"
    landing_mps = min(uav.descent_mps, FASTEST_LANDING_MPS)
    yield Rule("WPNAV_SPEED_DN", near(landing_mps * 100), landing, stock=150)
    yield Rule("WPNAV_ACCEL", near(uav.accel_mps2 * 100), late, stock=250)
    yield Rule("WPNAV_ACCEL_Z", near(kinematics.VERTICAL_ACCEL_MPS2 * 100), late, stock=100)
    yield Rule("WPNAV_JERK", near(kinematics.JERK_MPS3), late, stock=1)
    corners = "it would not fly the planned corners"
    yield Rule("WPNAV_RADIUS", near(kinematics.CORNER_RADIUS_M * 100, 0.01), corners, stock=200)
    yield _optional("WPNAV_ACCEL_C", one_of(0), corners)
    yield _optional("WP_NAVALT_MIN", between(0, 2, 0), "it would drift with the wind as it climbs")


def _lean(uav: Uav) -> Iterator[Rule]:
    """In a mission PSC_ANGLE_MAX, if it is set, takes the place of ANGLE_MAX."""
    least_deg = max(lean_deg(uav), _cruise_lean_deg(uav))
    upright = (
        f"it cannot lean far enough for speed_mps = {uav.speed_mps:g} and accel_mps2 = "
        f"{uav.accel_mps2:g}, and wind could carry it away. Allow it {math.ceil(least_deg)} "
        "degrees yourself, or describe a slower aircraft in the site file"
    )
    yield _optional("PSC_ANGLE_MAX", by_hand(lambda deg: deg <= 0 or deg >= least_deg), upright)
    yield _optional(
        "ANGLE_MAX",
        by_hand(lambda centidegrees: centidegrees >= least_deg * 100),
        upright,
        stock=_STOCK_LEAN_DEG * 100,
        when=lambda held: held.get("PSC_ANGLE_MAX", 0) <= 0,
    )


def lean_deg(uav: Uav) -> float:
    """How far it leans to reach its acceleration."""
    return math.degrees(math.atan(uav.accel_mps2 / GRAVITY_MPS2))


def _cruise_lean_deg(uav: Uav) -> float:
    """How far it may have to lean at its airspeed, with its acceleration to spare for gusts.

    Its drag is guessed from the extra power of cruising, or from its speed if that gives more.
    A guess is no reason to refuse the stock limit.
    """
    by_power = math.tan(math.acos(min(uav.hover_w / uav.cruise_w, 1)))
    by_speed = math.tan(math.radians(_STOCK_LEAN_DEG)) * uav.speed_mps / _STOCK_LEAN_MPS
    lean = math.atan(max(by_power, by_speed) + uav.accel_mps2 / GRAVITY_MPS2)
    return min(math.degrees(lean), _STOCK_LEAN_DEG)


def _charger(uav: Uav) -> Iterator[Rule]:
    dead = "the mission cannot switch the charger"
    if relay := uav.charger.relay:
        yield Rule(f"RELAY{relay}_FUNCTION", one_of(1), dead)
        yield Rule(f"RELAY{relay}_PIN", by_hand(lambda pin: pin >= 0), dead, stock=-1)
        yield Rule(f"RELAY{relay}_DEFAULT", one_of(0), "the charger would be on after a reboot")
    else:  # an output that drives something else is not ours to take over
        yield Rule(f"SERVO{uav.charger.servo}_FUNCTION", by_hand(lambda use: use == 0), dead)


def _fence(site: Site) -> Iterator[Rule]:
    # The other kinds of fence are a circle round home, and a ceiling and a floor measured from it.
    home = "a fence round or above home could end the sortie"
    yield _optional("FENCE_AUTOENABLE", one_of(0), "it would switch its fence on and off by itself")
    if not (site.no_fly or site.operating_area):
        yield Rule("FENCE_ENABLE", one_of(0), home)
        return
    yield Rule("FENCE_TYPE", one_of(4), home, stock=7)
    yield Rule("FENCE_ACTION", one_of(5, 4), "a breach would send it home in a blind line", 1)
    yield _optional("FENCE_OPTIONS", bits(off=0b1), "nobody could take over after a breach")
    yield Rule("FENCE_ENABLE", one_of(1), "it would not enforce the zones or the operating area")


def _parked() -> Iterator[Rule]:
    yield _optional("ESC_CALIBRATION", one_of(0, 9), "its next boot could run the motors flat out")
    yield _optional("LOG_DISARMED", one_of(0), "its card would fill up on the pad, and ground it")
    stopped = "a press of the safety switch would stop its motors in mid-sortie"
    yield _optional("BRD_SAFETYOPTION", bits(off=0b100), stopped, stock=3)
