"""What a rule is, and what it finds in an aircraft's values or a saved file's."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

Values = Mapping[str, float]
Mend = Callable[[float], float | None]

ARMING = "ARMING_CHECK", "ARMING_SKIPCHK"
"""4.7 turned the list of checks to run into a list of checks to skip."""
_RENAMED = {
    "ANGLE_MAX": ("ATC_ANGLE_MAX", 0.01),
    "LAND_ALT_LOW": ("LAND_ALT_LOW_M", 0.01),
    "LAND_SPEED": ("LAND_SPD_MS", 0.01),
    "LAND_SPEED_HIGH": ("LAND_SPD_HIGH_MS", 0.01),
    "RTL_ALT": ("RTL_ALT_M", 0.01),
    "RTL_ALT_FINAL": ("RTL_ALT_FINAL_M", 0.01),
    "SYSID_MYGCS": ("MAV_GCS_SYSID", 1.0),
    "WPNAV_ACCEL": ("WP_ACC", 0.01),
    "WPNAV_ACCEL_C": ("WP_ACC_CNR", 0.01),
    "WPNAV_ACCEL_Z": ("WP_ACC_Z", 0.01),
    "WPNAV_JERK": ("WP_JERK", 1.0),
    "WPNAV_RADIUS": ("WP_RADIUS_M", 0.01),
    "WPNAV_SPEED": ("WP_SPD", 0.01),
    "WPNAV_SPEED_DN": ("WP_SPD_DN", 0.01),
    "WPNAV_SPEED_UP": ("WP_SPD_UP", 0.01),
}
"""The 4.7 name of a 4.5 and 4.6 parameter, and what its value is multiplied by."""

_OUTPUT_PROTOCOLS = {
    **{f"CAN_D{n}_PROTOCOL": (4, 8) for n in range(1, 4)},
    **{f"SERIAL{n}_PROTOCOL": (15,) for n in range(1, 10)},
}
"""PiccoloCAN, KDECAN and SBUS out."""
_OUTPUT_MASKS = (
    *(f"CAN_D{n}_UC_{kind}_BM" for n in range(1, 4) for kind in ("ESC", "SRV")),
    "SERVO_FTW_MASK",
)
OTHER_WAYS_TO_MOTORS = *_OUTPUT_PROTOCOLS, *_OUTPUT_MASKS


def spellings(name: str) -> dict[str, float]:
    """The names of a 4.6 parameter, oldest first, each with the factor from 4.6 units."""
    return dict([(name, 1.0), *filter(None, [_RENAMED.get(name)])])


def value_of(name: str, values: Values) -> float | None:
    """In 4.6 units, under whichever name it is held."""
    held = (values[each] / factor for each, factor in spellings(name).items() if each in values)
    return next(held, None)


def has_a_simulator(values: Values) -> bool:
    """Firmware for flying has no such parameter."""
    return any(name.startswith("SIM_") for name in values)


def is_simulated(values: Values) -> bool:
    """Only a firmware that simulates its sensors has SIM_ parameters.

    On a flight controller it may still drive real motors, and then it counts as real.
    """
    return has_a_simulator(values) and not _drives_motors(values)


def _drives_motors(values: Values) -> bool:
    """SIM_OH_MASK holds back the board's own outputs, but no ESC on a CAN bus or a serial port."""
    on_a_bus = any(values.get(name) in driving for name, driving in _OUTPUT_PROTOCOLS.items())
    return on_a_bus or any(map(values.get, ("SIM_OH_MASK", *_OUTPUT_MASKS)))


@dataclass(frozen=True)
class Rule:
    """`mend` takes a value in 4.6 units and returns it if it is fine, or else the value to set.

    It returns None where only a person can choose. `harm` ends the sentence "NAME is 10, so ...".
    """

    name: str
    mend: Mend
    harm: str
    stock: float = 0
    optional: bool = False
    """Its stock value is fine, and so is a firmware that lacks it."""
    only_with: str | None = None
    """The parameter that switches its feature on."""
    when: Callable[[Values], bool] = lambda _: True
    """Whether it applies, given the values as the rules before it would leave them."""

    @property
    def spellings(self) -> dict[str, float]:
        return spellings(self.name)

    def applies(self, values: Values) -> bool:
        return (not self.only_with or bool(values.get(self.only_with))) and self.when(values)


@dataclass(frozen=True)
class Finding:
    """A parameter that breaks a rule, in the aircraft's own name and unit."""

    name: str
    value: float | None
    wanted: float | None
    harm: str

    def __str__(self) -> str:
        state = "is missing" if self.value is None else f"is {self.value:.7g}"
        return f"{self.name} {state}, so {self.harm}"

    @property
    def advice(self) -> str:
        return str(self) if self.wanted is None else f"{self}. It should be {self.wanted:.7g}"


def judge(rules: Sequence[Rule], values: Values) -> list[Finding]:
    findings, mended = [], dict(values)
    for rule in rules:
        if rule.applies(mended) and (finding := _judge(rule, values)):
            findings.append(finding)
            if finding.wanted is not None:
                mended[finding.name] = finding.wanted
    return findings + list(_arming(values))


def judge_saved(
    rules: Sequence[Rule], saved: Values, is_in_doubt: Callable[[str], bool] = lambda _: False
) -> tuple[list[str], list[str]]:
    """The problems of a parameter file, and the names that it lacks and that are fine as stock.

    Many files hold only what differs from stock, and none holds a feature that is switched off.
    No value is advised for a parameter that `is_in_doubt`.
    """
    renamed = "ARMING_SKIPCHK" in saved or any(new in saved for new, _ in _RENAMED.values())
    stock = {} if any(name in saved for name in ARMING) else _all_checks(renamed)
    for rule in rules:
        if not rule.optional and value_of(rule.name, saved) is None:
            name, factor = _spelling(rule, renamed)
            stock[name] = rule.stock * factor
    problems = []
    for found in judge(rules, {**stock, **saved}):
        text = str(found) if is_in_doubt(found.name) else found.advice
        if stock.pop(found.name, None) is not None:
            text = f"{found.name} is not in the file. As it comes, {text}"
        problems.append(text)
    unused = {rule.name for rule in rules if not rule.applies(saved)}
    return problems, sorted(stock.keys() - unused)


def recommended(rules: Sequence[Rule], *, renamed: bool = False) -> dict[str, float]:
    """Stock values, mended. `renamed` gives the names and units of ArduCopter 4.7."""
    values: dict[str, float] = {}
    for rule in rules:
        value = None if rule.optional or not rule.applies(values) else rule.mend(rule.stock)
        if value is not None:
            name, factor = _spelling(rule, renamed)
            values[name] = round(value * factor, 4)
    return values | _all_checks(renamed)


def _judge(rule: Rule, values: Values) -> Finding | None:
    name = next((name for name in rule.spellings if name in values), None)
    if name is None:
        missing = Finding(rule.name, None, None, "this firmware cannot be checked")
        return None if rule.optional else missing
    factor = rule.spellings[name]
    if (wanted := rule.mend(value := values[name] / factor)) == value:
        return None
    finding = Finding(name, values[name], None, rule.harm)
    return finding if wanted is None else replace(finding, wanted=round(wanted * factor, 4))


def _spelling(rule: Rule, renamed: bool) -> tuple[str, float]:
    return list(rule.spellings.items())[-1 if renamed else 0]


def _all_checks(renamed: bool) -> dict[str, float]:
    return {"ARMING_SKIPCHK": 0.0} if renamed else {"ARMING_CHECK": 1.0}


def _arming(values: Values) -> Iterator[Finding]:
    harm = "pre-arm checks are switched off"
    if "ARMING_SKIPCHK" in values:
        if skipped := values["ARMING_SKIPCHK"]:
            yield Finding("ARMING_SKIPCHK", skipped, 0, harm)
    elif not int(values.get("ARMING_CHECK", 0)) & 1:
        run = values.get("ARMING_CHECK")
        yield Finding("ARMING_CHECK", run, None if run is None else 1, harm)


def one_of(wanted: float, *also_fine: float) -> Mend:
    return lambda value: value if value in also_fine else wanted


def bits(on: int = 0, off: int = 0) -> Mend:
    return lambda value: (int(value) | on) & ~off


def between(least: float, most: float, wanted: float) -> Mend:
    return lambda value: value if least <= value <= most else wanted


def near(wanted: float, share: float = 0.1) -> Mend:
    return lambda value: value if abs(value - wanted) <= wanted * share else wanted


def by_hand(is_fine: Callable[[float], bool]) -> Mend:
    """For what belongs to the aircraft's wiring, or guards something that Skymule cannot see."""
    return lambda value: value if is_fine(value) else None
