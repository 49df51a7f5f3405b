"""Reads the parameters that the rules need, without waiting for those that a firmware lacks.

An unknown name gets no reply, just like a lost frame. But an autopilot answers in order. So a name
in doubt is sent just ahead of one that is known, whose reply shows that its turn has passed.
"""

import contextlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from skymule.controller.autopilot import commands
from skymule.controller.autopilot.exchange import NoAnswerError, exchange, inbox
from skymule.controller.autopilot.parameters.judging import (
    ARMING,
    OTHER_WAYS_TO_MOTORS,
    Rule,
    Values,
    is_simulated,
)
from skymule.controller.autopilot.vehicle import Vehicle
from skymule.errors import OperationError
from skymule.mavlink.codec import mav

Names = tuple[str, ...]
"""The spellings of one parameter."""

_FACTS = (
    "BRD_SAFETY_DEFLT", "LOG_BACKEND_TYPE", "LOG_FILE_MB_FREE", "MOT_BAT_VOLT_MAX", "SCR_ENABLE",
    "SIM_RC_FAIL", "TERRAIN_SPACING",
)  # fmt: skip
"""They have no rule, but tell what kind of aircraft it is."""
_ON_A_BOARD = "SIM_OH_MASK", "SIM_OH_RELAY_MSK"
"""Which outputs and relays a simulation on a flight controller really drives."""
_TURNS = 12
"""A name that has missed so many turns is absent.

A turn is repeated until the known name is answered, so at any rate of loss a name that exists
misses less than half of them. With 30 % lost each way, it misses all once in 400,000 times.
"""
_PER_TURN = 3
_TURNS_IN_FLIGHT = 4
"""ArduPilot queues 20 requests and drops the rest."""


@dataclass
class _Memory:
    boots: int
    values: dict[str, float] = field(default_factory=dict)
    absent: set[Names] = field(default_factory=set)


_memories = WeakKeyDictionary[Vehicle, _Memory]()


def names_to_read(rules: Sequence[Rule]) -> list[Names]:
    """All that any aircraft may be asked for."""
    gates = [(rule.only_with,) for rule in rules if rule.only_with]
    ruled = [tuple(rule.spellings) for rule in rules]
    return list(dict.fromkeys([*ruled, ARMING, *gates, *((name,) for name in _FACTS)]))


def last_read(vehicle: Vehicle) -> Values:
    """What its latest preflight read, in the aircraft's own names and units."""
    return _memories[vehicle].values if vehicle in _memories else {}


async def read(vehicle: Vehicle, rules: Sequence[Rule]) -> dict[str, float]:
    """Every value is read afresh. Only which names exist is remembered, and only for one boot."""
    before, now = _memories.get(vehicle), _Memory(vehicle.boots)
    if before is None or before.boots != now.boots:
        before = _Memory(now.boots)
    always = [rule for rule in rules if not rule.only_with]
    needed = [*(tuple(rule.spellings) for rule in always if not rule.optional), ARMING]
    gated = {tuple(rule.spellings): rule for rule in rules if rule.only_with}
    others = [names for names in names_to_read(rules) if names not in (*needed, *gated)]
    await _read(vehicle, needed, others, before, now)
    switched_on = [names for names, rule in gated.items() if rule.applies(now.values)]
    await _read(vehicle, [], switched_on, before, now)
    await _find_kind(vehicle, before, now)
    _memories[vehicle] = now
    await read_speedup(vehicle)
    return now.values


async def read_speedup(vehicle: Vehicle) -> None:
    """Asks only a SITL whose clock has been seen to race, which takes a few seconds to show."""
    if vehicle.kind != "SITL":
        vehicle.top_speedup = 1
    elif vehicle.seems_fast:
        now = _memories[vehicle]
        await _read(vehicle, [], [("SIM_SPEEDUP",), ("FS_GCS_TIMEOUT",)], now, now)
        vehicle.top_speedup = max(now.values.get("SIM_SPEEDUP", 1), 1)


async def ask_if_simulated(vehicle: Vehicle) -> None:
    """Preflight finds that out, but a fast simulation should not wait until then by our clock."""
    if vehicle.seems_fast and vehicle.top_speedup == 1:
        with contextlib.suppress(OperationError):
            await (read_speedup(vehicle) if last_read(vehicle) else read(vehicle, []))


async def is_a_sitl(vehicle: Vehicle) -> bool:
    """At this moment, since a real aircraft may have taken over its link.

    Raises `OperationError` if it was one, and does not answer. Any other counts as real then.
    """
    known = _memories.get(vehicle)
    if vehicle.kind == "SITL":
        await read(vehicle, [])
    elif known is None or known.boots != vehicle.boots:
        with contextlib.suppress(OperationError):
            await read(vehicle, [])
    return vehicle.kind == "SITL"


async def _find_kind(vehicle: Vehicle, before: _Memory, now: _Memory) -> None:
    values = now.values
    if not is_simulated(values):
        vehicle.kind = "real"
        return
    if vehicle.has_a_board is None:
        await commands.firmware_version(vehicle)
    if not vehicle.has_a_board:
        vehicle.kind = "SITL"
    else:
        values |= await commands.read_parameters(vehicle, [(name,) for name in _ON_A_BOARD])
        if "SIM_OH_MASK" not in values:
            raise NoAnswerError("SIM_OH_MASK could not be read, so it may drive real motors")
        await _read(vehicle, [], [(name,) for name in OTHER_WAYS_TO_MOTORS], before, now)
        vehicle.kind = "simulated on a flight controller" if is_simulated(values) else "real"


async def _read(
    vehicle: Vehicle, needed: list[Names], others: list[Names], before: _Memory, now: _Memory
) -> None:
    def known(names: Names) -> Names:
        return tuple(name for name in names if name in before.values)

    sure = [known(names) or names for names in needed] + [*filter(None, map(known, others))]
    now.values |= await commands.read_parameters(vehicle, sure)
    missed = Counter(dict.fromkeys(before.absent, _TURNS - 1))
    doubtful = [names for names in others if not known(names)]
    while doubtful and now.values:
        # Most names exist, and answer at once. Those that do not get more turns each time.
        queue = [
            names
            for turn in range(_TURNS)
            for names in doubtful
            if turn < min(2 * missed[names] + 1, _TURNS - missed[names])
        ][: len(now.values) * _PER_TURN]
        now.values |= await _ask_in_turns(vehicle, queue, list(now.values))
        missed.update(queue)
        doubtful = [names for names in doubtful if now.values.keys().isdisjoint(names)]
        now.absent |= {names for names in doubtful if missed[names] >= _TURNS}
        doubtful = [names for names in doubtful if names not in now.absent]


async def _ask_in_turns(vehicle: Vehicle, queue: list[Names], known: list[str]) -> dict[str, float]:
    turns = {
        last: [
            mav.MAVLink_param_request_read_message(*vehicle.target, name.encode(), -1)
            for names in (*queue[start : start + _PER_TURN], (last,))
            for name in names
        ]
        for start, last in zip(range(0, len(queue), _PER_TURN), known, strict=False)
    }
    kind, asked = mav.MAVLink_param_value_message, {name for names in queue for name in names}
    with inbox(vehicle, kind) as heard:
        passed = await exchange(vehicle, turns, kind, lambda r: r.param_id, _TURNS_IN_FLIGHT)
    if len(passed) < len(turns):
        raise NoAnswerError("its parameters could not be read")
    return {r.param_id: r.param_value for r in heard.messages if r.param_id in asked}
