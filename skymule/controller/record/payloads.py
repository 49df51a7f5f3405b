"""What the supervisors on board were told, and what they have found of each cluster's reports."""

from skymule.controller.record.writer import Writer
from skymule.database import fact
from skymule.telemetry.briefing.contents import Briefing, End, Visit

_TRUST_AT_FIRST, _FULL_TRUST = 1, 2


class PayloadRecord:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._db = writer, writer.database

    def briefed(self, uav: str, briefing: Briefing) -> None:
        self._writer.set_fact(f"briefed {uav}", f"{briefing.mission} {briefing.token}")

    def not_briefed(self, uav: str) -> bool:
        """Returns whether it was the time before."""
        if was_briefed := bool(fact(self._db, f"briefed {uav}")):
            self._writer.set_fact(f"briefed {uav}", "")
        return was_briefed

    def token(self, uav: str, mission: int) -> int | None:
        """Of its last briefing, if that was for the mission with this checksum."""
        stored, _, token = (fact(self._db, f"briefed {uav}") or "").partition(" ")
        return int(token) if stored == str(mission) else None

    def believes_readings(self, cluster: str) -> bool:
        """Reports that are slow, coarse or raised by the charger would end every stay.

        So a stay that they ended costs trust, until they have been seen to follow a charge.
        """
        return self._trust(cluster) > 0

    def note_readings(self, cluster: str, visit: Visit) -> None:
        if visit.end is End.NO_CHARGE or (visit.end is End.FULL and visit.rose_too_fast):
            self._writer.set_fact(f"trust in {cluster}", str(max(self._trust(cluster) - 1, 0)))
        elif visit.saw_it_charge:
            self._writer.set_fact(f"trust in {cluster}", str(_FULL_TRUST))

    def _trust(self, cluster: str) -> int:
        return int(fact(self._db, f"trust in {cluster}") or _TRUST_AT_FIRST)
