"""The operator's orders. Whichever program is given one stores it, and that is all it takes.

    hold                     stands until resume
    ground, recall, land     stand until release. The last two also act on a sortie in the air
    skip                     stands until send
    send                     stands until the cluster is served or found out of reach, or skip
    pause                    acts on a sortie in the air, until resume names the aircraft

The controller reads what stands before each step of a launch, and once a second in flight.
Where the database fails, `urgent.py` takes a recall, a pause or a landing all the same.
"""

import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

from skymule.controller.events import Level
from skymule.controller.record.standing import InFlight, Standing
from skymule.database import transaction
from skymule.errors import InputError, OperationError


class Verb(StrEnum):
    HOLD = "hold"
    RESUME = "resume"
    GROUND = "ground"
    RELEASE = "release"
    SEND = "send"
    SKIP = "skip"
    RECALL = "recall"
    PAUSE = "pause"
    LAND = "land"


RECALLED = "the operator recalled it"
_GROUNDINGS = {
    Verb.GROUND: "taken out of service by the operator",
    Verb.RECALL: "recalled by the operator",
    Verb.LAND: "ordered to land by the operator",
}
_LIFTS = {
    Verb.RESUME: (Verb.HOLD,),
    Verb.RELEASE: tuple(_GROUNDINGS),
    Verb.SEND: (Verb.SEND, Verb.SKIP),
    Verb.SKIP: (Verb.SEND, Verb.SKIP),
}
"""The standing orders that each one ends, for the same aircraft or cluster."""
_STANDS = (Verb.HOLD, Verb.SEND, Verb.SKIP, *_GROUNDINGS)


class UntimelyError(OperationError):
    """The order makes no sense in the aircraft's present state."""


@dataclass(frozen=True)
class Order:
    what: Verb
    uav: str | None = None
    cluster: str | None = None
    new_battery: bool = False
    """With a release: what was learnt of the aircraft's battery is forgotten."""

    def __post_init__(self) -> None:
        what, of_cluster = self.what, self.what in (Verb.SEND, Verb.SKIP)
        if of_cluster != (self.cluster is not None):
            raise InputError(f"{what} {'needs a' if of_cluster else 'takes no'} cluster.")
        if self.uav is not None and what in (Verb.HOLD, Verb.SKIP):
            raise InputError(f"{what} takes no aircraft.")
        if self.uav is None and what in (*_GROUNDINGS, Verb.RELEASE, Verb.PAUSE):
            raise InputError(f"{what} needs an aircraft.")

    def __str__(self) -> str:
        if self.cluster:
            return f"{self.what} {self.cluster}{f' by {self.uav}' if self.uav else ''}"
        return f"{self.what} {self.uav or ''}".rstrip() + " with a new battery" * self.new_battery


def give(
    database: sqlite3.Connection, orders: Sequence[Order], source: str, unix_s: float
) -> list[str]:
    """Store all the orders or none. Returns a sentence for each, on what follows from it."""
    try:
        with transaction(database):
            return [_store(database, order, source, unix_s) for order in orders]
    except sqlite3.Error as error:
        raise OperationError(f"the order was NOT taken: it cannot be stored ({error}).") from error


def _store(database: sqlite3.Connection, order: Order, source: str, unix_s: float) -> str:
    before = Standing.read(database)
    write_order(lambda sql, *values: database.execute(sql, values), before, order, source, unix_s)
    database.execute(
        "INSERT INTO events (time_s, level, text, uav, passed_on) VALUES (?, ?, ?, ?, 0)",
        (unix_s, Level.INFO, f"From {source}: {order}.", order.uav),
    )
    return consequence(order, before)


def write_order(
    run: Callable[..., object], before: Standing, order: Order, source: str, unix_s: float
) -> None:
    """`run` takes a statement and its values."""
    refuse_untimely(order, before)
    what, uav = order.what, order.uav
    for lifted in _LIFTS.get(what, ()):
        subject = "cluster" if order.cluster else "uav"
        run(
            f"UPDATE orders SET stands = 0 WHERE stands AND what = ? AND {subject} IS ?",
            *(lifted, order.cluster or uav),
        )
    run(
        "INSERT INTO orders (given_s, what, uav, cluster, source, stands) "
        "VALUES (?, ?, ?, ?, ?, ?)",
        *(unix_s, what, uav, order.cluster, source, what in _STANDS),
    )
    if what in _GROUNDINGS:  # an earlier reason, such as an accident, matters more
        run("INSERT OR IGNORE INTO grounded VALUES (?, ?)", uav, _GROUNDINGS[what])
    elif what is Verb.RELEASE:
        run("DELETE FROM grounded WHERE uav = ?", uav)
        run("UPDATE aircraft SET benched = NULL WHERE name = ?", uav)
        if order.new_battery:
            run(
                "UPDATE aircraft SET battery_wh = NULL, "
                "battery_since = (SELECT max(id) FROM sorties) WHERE name = ?",
                uav,
            )
    if flight := _steered(before, order, unix_s):
        run(
            "UPDATE sorties SET recalled = recalled OR ?, ordered = ?, ordered_s = ? WHERE id = ?",
            *(flight.recalled, flight.ordered, flight.ordered_s, flight.sortie),
        )


def after_order(before: Standing, order: Order, unix_s: float) -> Standing:
    """What `write_order` makes of it, for a recall, a pause or a landing."""
    assert order.uav
    grounded, flights = dict(before.grounded), dict(before.in_flight)
    if order.what in _GROUNDINGS:
        grounded.setdefault(order.uav, _GROUNDINGS[order.what])
    if flight := _steered(before, order, unix_s):
        flights[order.uav] = flight
    wanted = before.wanted_home | {order.uav} if order.what is Verb.RECALL else before.wanted_home
    return replace(before, grounded=grounded, in_flight=flights, wanted_home=wanted)


def _steered(before: Standing, order: Order, unix_s: float) -> InFlight | None:
    """The aircraft's sortie as the order leaves it, if it acts on that."""
    flight, what = before.in_flight.get(order.uav or ""), order.what
    steers = what in (Verb.RECALL, Verb.PAUSE, Verb.LAND, Verb.RESUME)
    if not (flight and steers and (flight.ordered != Verb.LAND or what is Verb.LAND)):
        return None
    return flight._replace(
        recalled=flight.recalled or what in (Verb.RECALL, Verb.LAND),
        ordered=what if what in (Verb.PAUSE, Verb.LAND) else None,
        ordered_s=unix_s,
    )


def refuse_untimely(order: Order, before: Standing) -> None:
    if not (order.uav and order.what in (Verb.PAUSE, Verb.LAND, Verb.RESUME)):
        return
    flight = before.in_flight.get(order.uav)
    if flight is None:
        raise UntimelyError(f"{order.uav} is not on a sortie.")
    if flight.taken_over:
        raise UntimelyError(f"a pilot or a failsafe flies {order.uav}. Skymule will not steer it.")
    if flight.ordered == Verb.LAND and order.what is not Verb.LAND:
        raise UntimelyError(f"{order.uav} has the order to land, which cannot be taken back.")
    if order.what is Verb.RESUME and flight.ordered != Verb.PAUSE:
        raise UntimelyError(f"{order.uav} is not paused.")


def consequence(order: Order, before: Standing) -> str:
    uav, cluster, flight = order.uav, order.cluster, before.in_flight.get(order.uav or "")
    until = "until it is released"
    match order.what:
        case Verb.HOLD:
            flying = ", ".join(before.in_flight)
            return "Launches are held." + f" Sorties under way go on: {flying}." * bool(flying)
        case Verb.RESUME if uav:
            return f"{uav} flies on."
        case Verb.RESUME:
            paused = ", ".join(n for n, f in before.in_flight.items() if f.ordered == Verb.PAUSE)
            still = f" Still paused, until resumed by name: {paused}." * bool(paused)
            return ("Launches may go on." if before.held else "Launches were not held.") + still
        case Verb.GROUND if flight:
            return f"{uav} finishes its sortie, and is then grounded {until}."
        case Verb.RECALL if flight and (flight.taken_over or flight.ordered == Verb.LAND):
            why = "a pilot or a failsafe flies it" if flight.taken_over else "it is to land"
            return f"{uav} is NOT turned back, because {why}. It is grounded {until}."
        case Verb.RECALL if flight:
            return f"{uav} turns back as soon as it is heard, and is grounded {until}."
        case Verb.GROUND | Verb.RECALL:
            return f"{uav} is grounded {until}."
        case Verb.RELEASE:
            was_out = uav in before.grounded or uav in before.benched
            said = f"{uav} may fly again." if was_out else f"{uav} was not grounded."
            return said + " Its battery counts as new." * order.new_battery
        case Verb.SEND if before.held:
            return f"{cluster} is served next, once launches are resumed."
        case Verb.SEND if uav and not before.is_fit(uav):
            return f"{cluster} is served next, once {uav} is fit to fly."
        case Verb.SEND:
            return f"{cluster} is served next."
        case Verb.SKIP:
            return f"No sortie launches for {cluster} until it is sent for."
        case Verb.PAUSE:
            return (
                f"{uav} stops as soon as it is heard in the air. It returns if it waits too long."
            )
        case Verb.LAND:
            return f"{uav} lands where it is. If it cannot be reached soon, it is recalled instead."
