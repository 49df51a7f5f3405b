"""`skymule fit`: the site file's keys for one aircraft, and how far its logs bear them out."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from skymule.energy.fit import fit
from skymule.energy.power import Power
from skymule.errors import InputError
from skymule.site.model import Uav
from skymule.telemetry.replay.opening import LogFile
from skymule.telemetry.replay.power import (
    POWERS,
    Evidence,
    Metered,
    UnfitError,
    ground_m,
    metered_flights,
)
from skymule.telemetry.replay.recording import Recording, Source

_FOLDS = 10
_BEYOND = 1.25
"""A speed more than so many times the fastest flown is worth a note."""
_POOR = 0.05
_LEAST_W, _MOST_W = 1.0, 1e6


def vehicle_of(log: Recording, uav: Uav) -> Source:
    """A log of one vehicle is taken to be this one's, since it may have had another id then."""
    vehicles = log.vehicles
    if len(vehicles) == 1 or uav.system_id in vehicles:
        return vehicles.get(uav.system_id) or next(iter(vehicles.values()))
    held = f"systems {', '.join(map(str, vehicles))}" if vehicles else "no vehicle"
    raise UnfitError(f"it holds {held}, and {uav.name} is system {uav.system_id}")


def fit_aircraft(uav: Uav, logs: Sequence[Path], mass_kg: float | None) -> dict[str, Any]:
    """The result of `skymule fit --json`. The keys hold at the site file's mass and speeds."""
    weighed = {"mass_kg": mass_kg} if mass_kg and not uav.mass_kg else {}
    load = mass_kg / uav.mass_kg if mass_kg and uav.mass_kg else 1.0
    flights, names, left_out = list[Metered](), list[str](), list[str]()
    for path in dict.fromkeys(logs):
        try:
            found = metered_flights(vehicle_of(LogFile(path).read(), uav), load)
        except UnfitError as error:
            left_out.append(f"{path}: {error}.")
        except InputError as error:
            if not path.exists():
                raise
            left_out.append(str(error))
        else:
            flights += found
            names += [str(path)] * len(found)
    if not flights:
        raise InputError(f"nothing can be fitted. {' '.join(left_out[:3])}")
    alt_m = round(ground_m(flights))
    guess = Power.of(uav.model_copy(update=weighed | {"measured_at_m": alt_m}), alt_m)
    power, seen = fit(guess, flights, uav.speed_mps), Evidence.of(flights)
    keys = _keys(power, uav) | {"measured_at_m": alt_m} | weighed
    errors = [_error(power, flight) for flight in flights]
    mean_error = fmean(map(abs, errors))
    return {
        "format": 1,
        "uav": uav.name,
        "keys": keys,
        "flights": [
            {
                "log": name,
                "airborne_s": round(float(flight.motion.step_s.sum()), 1),
                "energy_wh": round(flight.energy_wh, 2),
                "predicted_wh": round(flight.motion.energy_wh(power), 2),
                "error": round(error, 4),
            }
            for name, flight, error in zip(names, flights, errors, strict=True)
        ],
        "mean_error": round(mean_error, 4),
        "mean_error_unseen": _unseen_error(guess, flights, uav.speed_mps),
        "evidence": {key: round(value, 1) for key, value in vars(seen).items()},
        "unsupported": seen.unsupported,
        "notes": [*(f"left out {why}" for why in left_out), *_notes(uav, seen, mean_error)],
    }


def refuse_to_store(told: dict[str, Any], uav: Uav) -> None:
    """Powers that are too low would strand the aircraft."""
    hover_w = told["keys"]["hover_w"]
    if len(told["unsupported"]) == len(POWERS):
        raise InputError("the logs hold too little flight to go by, so nothing was written.")
    if hover_w < uav.hover_w / 2 and "hover_w" not in uav.examples:
        raise InputError(
            f"the logs give a hover of {hover_w:g} W, under half the site file's {uav.hover_w:g}, "
            "so nothing was written. Check BATT_AMP_PERVLT. If that is right, lower hover_w first."
        )


def _keys(power: Power, uav: Uav) -> dict[str, float]:
    states = {
        "hover_w": (0.0, 0.0),
        "cruise_w": (uav.speed_mps, 0.0),
        "climb_w": (0.0, uav.climb_mps),
        "descent_w": (0.0, -uav.descent_mps),
    }
    watts = {key: round(power.watts(*state, power.density), 1) for key, state in states.items()}
    if not all(_LEAST_W <= each <= _MOST_W for each in watts.values()):
        raise InputError(
            f"the logs give a hover of {watts['hover_w']:g} W and a cruise of "
            f"{watts['cruise_w']:g} W, which cannot be. Check the mass, and BATT_AMP_PERVLT."
        )
    return watts | {"induced_share": round(power.induced_w / power.hover_w, 3)}


def _error(power: Power, flight: Metered) -> float:
    return flight.motion.energy_wh(power) / flight.energy_wh - 1


def _unseen_error(guess: Power, flights: Sequence[Metered], speed_mps: float) -> float | None:
    """By cross-validation: each flight is priced by a fit that has left it out."""
    folds, errors = min(len(flights), _FOLDS), list[float]()
    for fold in range(folds if folds > 1 else 0):
        others = [flight for n, flight in enumerate(flights) if n % folds != fold]
        power = fit(guess, others, speed_mps)
        errors += (abs(_error(power, flight)) for flight in flights[fold::folds])
    return round(fmean(errors), 4) if errors else None


def _notes(uav: Uav, seen: Evidence, mean_error: float) -> Iterator[str]:
    for key, why in seen.unsupported.items():
        yield f"{key} is estimated, with the site file's proportions: the logs hold {why}."
    for key, name, flown_mps in (
        ("cruise_w", "speed_mps", seen.speed_mps),
        ("climb_w", "climb_mps", seen.climb_mps),
    ):
        if key not in seen.unsupported and (wanted_mps := getattr(uav, name)) > flown_mps * _BEYOND:
            yield (
                f"{key} is estimated: it is for {name} = {wanted_mps:g}, and the logs hold "
                f"nothing above {flown_mps:g} m/s."
            )
    if mean_error > _POOR:
        yield "the flights disagree. Were they all flown at one mass, and in little wind?"
