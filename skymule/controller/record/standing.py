"""What stands at this moment, read from the database in one go: orders, groundings and alarms."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from skymule.controller.phase import Outcome, Phase
from skymule.controller.stops import SILENT

HELD = "the operator holds all launches"


class Sent(NamedTuple):
    """An order to serve a cluster next. `round` is the one that has taken it on."""

    id: int
    cluster: str
    uav: str | None
    round: int | None


class InFlight(NamedTuple):
    """A sortie that may be in the air. `ordered` is "pause", "land" or nothing."""

    sortie: int
    recalled: bool
    taken_over: bool
    ordered: str | None
    ordered_s: float | None


class Alarm(NamedTuple):
    raised_s: float
    text: str
    uav: str | None
    tries: int = 0
    """How often the work that it stops has failed."""


@dataclass(frozen=True)
class Standing:
    held: bool
    skipped: frozenset[str]
    sent: tuple[Sent, ...]
    grounded: Mapping[str, str]
    """Why each may not fly until the operator releases it."""
    benched: Mapping[str, str]
    """Why each sits out the rest of this round, or without end a while."""
    in_flight: Mapping[str, InFlight]
    alarms: Mapping[str, Alarm]
    """Those whose cause lasts, by topic."""
    wanted_home: frozenset[str] = frozenset()
    """The aircraft whose recall no later hold, grounding or order to land has followed."""

    @classmethod
    def read(cls, database: sqlite3.Connection) -> Self:
        rows = database.execute
        rows("SAVEPOINT reading")  # so that no order comes between two of the queries
        try:
            orders = rows(
                "SELECT what, id, cluster, uav, round FROM orders WHERE stands ORDER BY id"
            ).fetchall()
            flights = rows(
                "SELECT uav, id, recalled, taken_over, ordered, ordered_s FROM sorties "
                "WHERE ended_s IS NULL"
            )
            alarms = rows("SELECT topic, raised_s, text, uav, tries FROM alarms ORDER BY raised_s")
            return cls(
                held=any(what == "hold" for what, *_ in orders),
                skipped=frozenset(cluster for what, _, cluster, *_ in orders if what == "skip"),
                sent=tuple(Sent(*rest) for what, *rest in orders if what == "send"),
                grounded=dict(rows("SELECT uav, reason FROM grounded")),
                benched=dict(rows("SELECT name, benched FROM aircraft WHERE benched NOT NULL")),
                in_flight={uav: InFlight(*rest) for uav, *rest in flights},
                alarms={topic: Alarm(*rest) for topic, *rest in alarms},
                wanted_home=_wanted_home(orders),
            )
        finally:
            rows("RELEASE reading")

    def is_silent(self, uav: str) -> bool:
        return SILENT.of(uav) in self.alarms

    def grounded_by(self, uav: str) -> Outcome | None:
        """None if it is not grounded, or only by an order."""
        outcome = self.grounded.get(uav, "").partition(":")[0]
        return Outcome(outcome) if outcome in list(Outcome) else None

    def needs_a_person(self, uav: str) -> bool:
        return self.grounded_by(uav) is not None

    def is_fit(self, uav: str) -> bool:
        """Whether it may be given work."""
        return not (uav in self.grounded or uav in self.benched or self.is_silent(uav))

    def shown(self, uav: str, phase: Phase, detail: str) -> tuple[Phase, str]:
        """What the operator is shown of an aircraft that the controller has in this phase."""
        if uav in self.in_flight:
            return (Phase.OUTBOUND, "") if phase.is_on_the_pad else (phase, detail)
        if self.grounded_by(uav) is Outcome.LOST:  # it may yet fly on by itself
            return Phase.SILENT, self.grounded[uav]
        if uav in self.grounded:
            return Phase.GROUNDED, self.grounded[uav]
        if self.is_silent(uav):
            return Phase.SILENT, ""
        if uav in self.benched:
            return Phase.GROUNDED, f"for now: {self.benched[uav]}"
        if self.held:
            return Phase.WAITING, HELD
        return (phase, detail) if phase.is_on_the_pad else (Phase.IDLE, "")


def _wanted_home(orders: Sequence[tuple[str, int, str | None, str, int | None]]) -> frozenset[str]:
    wanted = set[str]()
    for what, _, _, uav, _ in orders:
        if what == "recall":
            wanted.add(uav)
        elif what == "hold":
            wanted.clear()
        elif what in ("ground", "land"):
            wanted.discard(uav)
    return frozenset(wanted)
