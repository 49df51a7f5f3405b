"""Credits a sortie's visits: by the supervisor's account, or else by what was heard."""

from skymule.controller.events import Level
from skymule.controller.flight.aircraft import Aircraft
from skymule.controller.flight.debriefing import Debriefing, second_landings_s
from skymule.controller.jobs import Launch
from skymule.controller.record.no_charge import WORTH_CHECKING_J, is_too_little, tell_of_no_charge
from skymule.controller.record.record import Record
from skymule.controller.record.rounds import NO_CHARGE, Unserved
from skymule.controller.stops import STEEP
from skymule.telemetry.briefing.contents import Account, End, Visit, checksum

_WHOLE_SHARE, _LEAST_SHARE = 0.9, 0.1
"""Of what was planned for a visit."""
_NOT_WORTH_A_SORTIE = 0.05
"""Of a cluster's work."""


class Crediting:
    def __init__(self, record: Record, aircraft: Aircraft, launch: Launch) -> None:
        self._record, self._aircraft, self._launch = record, aircraft, launch
        self._sortie = launch.job.sortie
        token = record.payloads.token(launch.uav.name, checksum(self._sortie.items))
        self.debriefing = None if token is None else Debriefing(aircraft, token)
        self.may_linger_s = 0 if token is None else second_landings_s(launch.job)
        self.refusals: dict[str, str] = {}
        """Why the supervisor says that a cluster was not served."""
        self._planned_j = record.sorties.planned_j(launch)
        self._heard: set[int] = set()
        self._accounted, self._is_over = set(launch.served), False

    @property
    def account(self) -> Account | None:
        return self.debriefing.account if self.debriefing else None

    def may_have_made(self, index: int) -> bool:
        """Whether it has reached this visit, or the supervisor may yet say why it has not."""
        told = self.account.visits[index : index + 1] if self.account else []
        if index in self._launch.served or (self.debriefing and self.debriefing.is_awaited):
            return True
        if told and told[0].end is not End.UNSEEN:
            return told[0].end is not End.CUT_SHORT
        return index in self._heard

    def heard_made(self, visits: set[int]) -> None:
        """The supervisor knows better, so this waits for as long as it may still speak."""
        self._heard |= visits
        if self._is_over or not self.debriefing or (self.account and self.account.refusal):
            for index in sorted(self._heard - self._accounted):
                self._served(index)

    def take_account(self) -> None:
        visits = self.account.visits if self.account else []
        for index, visit in enumerate(visits[: len(self._sortie.visits)]):
            if index not in self._accounted and visit.end is not End.UNSEEN:
                self._accounted.add(index)
                with self._record.together():
                    self._judge(index, visit)

    def close(self) -> None:
        if self.debriefing and not self._is_over:
            self.take_account()
            self.debriefing.close()
        self._is_over = True
        self.heard_made(set())

    def _judge(self, index: int, visit: Visit) -> None:
        name, planned_j = self._sortie.clusters[index], self._planned_j[index]
        stay_s = self._sortie.track.stays[index].duration_s
        by_time = 1.0 if visit.end is End.AS_PLANNED else min(visit.stayed_s / stay_s, 1)
        expected_j = min(planned_j, planned_j if visit.room_j is None else visit.room_j)
        charge = min(by_time * stay_s * self._launch.uav.charger_w / (expected_j or 1e-9), 1)
        took_no_charge = visit.end is End.NO_CHARGE
        if visit.gained_j is not None and expected_j > WORTH_CHECKING_J:
            charge = min(visit.gained_j / expected_j, 1)
            took_no_charge |= visit.end is End.AS_PLANNED and is_too_little(
                visit.gained_j, expected_j
            )
        self._record.payloads.note_readings(name, visit)
        if visit.end is End.TILTED:
            self._too_steep(index, visit)
        elif visit.end is End.FULL and not visit.rose_too_fast:
            self._served(index)
        elif took_no_charge:
            self._did_not_charge(index, visit, charge, planned_j)
        elif (done := min(charge, 1 if visit.data_aboard else by_time)) >= _LEAST_SHARE:
            is_whole = visit.end is End.AS_PLANNED and done >= _WHOLE_SHARE
            self._served(index, 1 if is_whole else done)
        else:
            self._record.sorties.missed(self._launch, index)
        self._record.sorties.stayed(self._launch, index, visit.began_s, visit.stayed_s)

    def _served(self, index: int, done: float = 1.0) -> None:
        name, launch = self._sortie.clusters[index], self._launch
        if launch.job.shares[index] * (1 - done) < _NOT_WORTH_A_SORTIE:
            done = 1.0
        self._accounted.add(index)
        launch.served.add(index)
        self._record.sorties.served(launch, index, done)
        self._record.events.clear(STEEP.of(name))
        self._aircraft.tell(Level.INFO, f"served {name}{f', to {done:.0%}' * (done < 1)}.")

    def _did_not_charge(self, index: int, visit: Visit, charge: float, planned_j: float) -> None:
        name, record, gained_j = self._sortie.clusters[index], self._record, visit.gained_j or 0
        self._launch.served.add(index)  # its data has been fetched
        record.sorties.served(self._launch, index, charge)
        record.sorties.took_no_charge(self._launch, index, gained_j)
        record.rounds.give_up(name, Unserved(NO_CHARGE, final=True))
        tell_of_no_charge(record.events, name, gained_j, planned_j, visit.landings)

    def _too_steep(self, index: int, visit: Visit) -> None:
        name, record = self._sortie.clusters[index], self._record
        self.refusals[name] = why = f"the ground there tilts by {visit.tilt_deg:.0f} degrees"
        record.sorties.missed(self._launch, index)
        record.rounds.give_up(name, Unserved(why, final=True))
        record.events.alarm(
            STEEP.of(name),
            f'Cluster {name} was left at once: {why}. Level the spot, or set visit = "hover", '
            "and then send for it.",
        )
