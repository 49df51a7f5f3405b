"""Whether the site file's figures for an aircraft are to be believed, and so written into it."""

from collections.abc import Iterator
from typing import NamedTuple

from skymule.controller.autopilot.parameters.judging import (
    Values,
    is_simulated,
    spellings,
    value_of,
)
from skymule.controller.autopilot.parameters.rules import (
    FASTEST_LANDING_MPS,
    capacity_mah,
    lean_deg,
)
from skymule.energy import kinematics
from skymule.energy.chemistry import NOMINAL_CELL_V, resting_volts
from skymule.importing.draft import EXAMPLE_AIRCRAFT
from skymule.site.model import Site, Uav
from skymule.site.rounding import shown_apart

_THRESHOLDS = "BATT_LOW_VOLT", "BATT_CRT_VOLT"
_BATTERY = "BATT_CAPACITY", *_THRESHOLDS
_SPEEDS = "WPNAV_SPEED", "WPNAV_SPEED_UP", "WPNAV_SPEED_DN"
_WRITTEN_FROM = {
    "battery_wh": ("BATT_CAPACITY",),
    "battery_cells": _BATTERY,
    "speed_mps": ("WPNAV_SPEED",),
    "climb_mps": ("WPNAV_SPEED_UP",),
    "descent_mps": ("WPNAV_SPEED_DN",),
}
_POWERS = "hover_w", "cruise_w", "climb_w"
STOCK_MAH = 3300
_WORN_SHARE = 2 / 3
"""A site may count on this little of the capacity that the aircraft was set up with."""
_FASTEST_MPS = 20
"""The top of the range that ArduCopter documents for a mission's speed."""


class Doubt(NamedTuple):
    """Parameters, by their 4.6 names, that must not be written, and what to correct first."""

    names: tuple[str, ...]
    remedy: str

    def covers(self, name: str) -> bool:
        return any(name in spellings(each) for each in self.names)


def doubts(uav: Uav, values: Values, volts: float) -> list[Doubt]:
    """The most telling first."""
    found = [*_cells(uav, values, volts), *_capacity(uav, values), *_limits(uav, values)]
    found += _fixed_limits(uav, values)
    return found if is_simulated(values) else found + list(_examples(uav))


def notes(uav: Uav, values: Values) -> Iterator[str]:
    """What is the operator's choice, and worth knowing."""
    if "chemistry" not in uav.model_fields_set:
        yield (
            "the site file names no chemistry, so its charge is read off a straight line. "
            'Write chemistry = "lipo" or "li-ion"'
        )
    if not is_simulated(values) and _are_examples(uav, _POWERS):
        fit = '"skymule fit SITE UAV LOG --write" finds its own'
        yield f"{', '.join(_POWERS)} are still the example's. {fit}"
    if values.get("BRD_SAFETY_DEFLT"):
        yield (
            "BRD_SAFETY_DEFLT is 1, so after each boot someone must press its safety switch, and "
            "Skymule will never reboot it. At an unattended pad, set it to 0"
        )
    if values.get("SCR_ENABLE"):
        yield "SCR_ENABLE is 1. A Lua script can change its mode or mission, and none is checked"


def still_to_give(site: Site, uav: Uav, values: Values) -> list[str]:
    """What `init` has left to do, and forbids a flight of this aircraft."""
    if is_simulated(values):
        return []
    left = []
    if keys := _marked_examples(uav):
        left.append(
            f"the site file still has the example's {_figures(uav, keys)}. Put in its own. "
            "Where one is the same, take its name out of the aircraft's list of examples"
        )
    if uav.to_confirm:
        left.append(
            f"init could only guess {_figures(uav, uav.to_confirm)}. Compare that with the "
            "battery's label, correct the site file, and delete the aircraft's to_confirm"
        )
    if site.flat_ground is False and not site.terrain:
        left.append(
            "the site has no terrain. Name a terrain file, or if the ground is level all the "
            "way, write flat_ground = true"
        )
    real = "its simulation can drive real motors" if "SIM_OH_MASK" in values else "it is real"
    return [f"{real}, and {each}" for each in left]


def follows_an_example(uav: Uav, values: Values, name: str) -> bool:
    """Whether a real aircraft would get this parameter from an example or a guess of `init`."""
    return not is_simulated(values) and any(each.covers(name) for each in _from_marked(uav))


def _marked_examples(uav: Uav) -> tuple[str, ...]:
    return tuple(key for key in dict.fromkeys(uav.examples) if _are_examples(uav, (key,)))


def _figures(uav: Uav, keys: tuple[str, ...]) -> str:
    return ", ".join(f"{key} = {getattr(uav, key):g}" for key in keys)


def _are_examples(uav: Uav, keys: tuple[str, ...]) -> bool:
    return all(getattr(uav, key) == EXAMPLE_AIRCRAFT[key] for key in keys)


def _cells(uav: Uav, values: Values, volts: float) -> Iterator[Doubt]:
    cells = f"battery_cells = {uav.battery_cells}"
    motors_v = values.get("MOT_BAT_VOLT_MAX", 0)
    if volts < 1:
        yield Doubt(_BATTERY, f"it reads no battery, so nothing confirms {cells}. Connect one")
    elif not uav.cell_empty_v - 0.3 <= volts / uav.battery_cells <= uav.cell_full_v + 0.15:
        yield Doubt(_BATTERY, f"its battery reads {volts:.1f} V. Correct {cells} in the site file")
    elif motors_v and round(motors_v / uav.cell_full_v) != uav.battery_cells:
        other = f"MOT_BAT_VOLT_MAX is {motors_v:.1f} V, which does not fit {cells}"
        yield Doubt(_BATTERY, f"{other}. Correct the one that is wrong")
    elif volts < resting_volts(uav, 0.3):  # as a full pack with a cell less may read
        either = f"at {volts:.1f} V its battery is low, or {cells} is too many"
        yield Doubt(_BATTERY, f"{either}. Charge it, or correct the site file")


def _capacity(uav: Uav, values: Values) -> Iterator[Doubt]:
    held_mah = values.get("BATT_CAPACITY", 0)
    if (
        held_mah not in (0, STOCK_MAH)
        and not _WORN_SHARE * held_mah <= capacity_mah(uav) <= held_mah
    ):
        held_wh = held_mah / 1000 * uav.battery_cells * NOMINAL_CELL_V
        held, _ = shown_apart(held_wh, uav.battery_wh)
        yield Doubt(
            ("BATT_CAPACITY",),
            f"it is set up for {held} Wh. Correct battery_wh = {uav.battery_wh:g} in the "
            f"site file, or if that is right, set BATT_CAPACITY to {capacity_mah(uav)} yourself",
        )


def _limits(uav: Uav, values: Values) -> Iterator[Doubt]:
    """A limit may be lowered, or raised from stock. One that somebody chose is never raised."""
    for name, key, figure, stock in (
        ("WPNAV_SPEED", "speed_mps", uav.speed_mps, 10),
        ("WPNAV_SPEED_UP", "climb_mps", uav.climb_mps, 2.5),
        ("WPNAV_SPEED_DN", "descent_mps", min(uav.descent_mps, FASTEST_LANDING_MPS), 1.5),
        ("WPNAV_ACCEL", "accel_mps2", uav.accel_mps2, 2.5),
    ):
        held = round((value_of(name, values) or 0) / 100, 3)
        if figure > held and (held != stock or figure > _FASTEST_MPS):
            yield Doubt(
                (name,),
                f"it is set up for {key} = {held:g}. Lower {key} = {getattr(uav, key):g} in the "
                "site file, or if it can fly that, raise the parameter yourself",
            )
    most_deg = max(values.get("PSC_ANGLE_MAX", 0), 0) or (value_of("ANGLE_MAX", values) or 0) / 100
    if 0 < most_deg < lean_deg(uav):
        yield Doubt(("WPNAV_ACCEL",), "it cannot lean that far. Lower accel_mps2 in the site file")


def _fixed_limits(uav: Uav, values: Values) -> Iterator[Doubt]:
    """Limits that have no key in the site file. Where 0 is wanted, another limit then applies."""
    for name, planned, zero_wanted in (
        ("LAND_SPEED", kinematics.LAND_MPS * 100, False),
        ("LAND_SPEED_HIGH", min(uav.descent_mps, FASTEST_LANDING_MPS) * 100, True),
        ("WPNAV_ACCEL_C", 2 * uav.accel_mps2 * 100, True),
        ("WPNAV_ACCEL_Z", kinematics.VERTICAL_ACCEL_MPS2 * 100, False),
        ("WPNAV_JERK", kinematics.JERK_MPS3, False),
        ("WPNAV_RADIUS", kinematics.CORNER_RADIUS_M * 100, False),
    ):
        for spelling, factor in spellings(name).items():
            if 0 < (held := round(values.get(spelling, 0), 4)) < round(planned * factor, 4):
                wanted = 0 if zero_wanted else planned * factor
                yield Doubt(
                    (name,),
                    f"somebody has limited it to {held:g}, and plans count on "
                    f"{planned * factor:g}. If it can fly that, set it to {wanted:g} yourself",
                )


def _examples(uav: Uav) -> Iterator[Doubt]:
    for names, keys in (
        (_BATTERY, ("battery_wh", "battery_cells")),
        (("BATT_CAPACITY",), ("battery_wh",)),
        (_SPEEDS, ("speed_mps", "climb_mps", "descent_mps")),
    ):
        if _are_examples(uav, keys):
            figures = _figures(uav, keys)
            yield Doubt(
                names,
                f"the site file still has the example's {figures}. Put in this aircraft's own, "
                "or if they are the same, set the parameters yourself",
            )
    yield from _from_marked(uav)


def _from_marked(uav: Uav) -> Iterator[Doubt]:
    for key in _marked_examples(uav):
        if written := _WRITTEN_FROM.get(key):
            yield Doubt(written, f"the site file still has the example's {_figures(uav, (key,))}")
    for key in uav.to_confirm:
        yield Doubt(_WRITTEN_FROM[key], f"{_figures(uav, (key,))} is still to be confirmed")
