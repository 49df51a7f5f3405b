"""Whatever keeps a cluster from being served is one alarm, which stands until that is over."""

from itertools import pairwise

from skymule.controller.events import Events, Level
from skymule.controller.record.record import Record
from skymule.controller.record.rounds import Unserved
from skymule.controller.stops import KEEPS_DATA, OUT_OF_REACH, SORTIES_FAIL
from skymule.dispatch.dispatcher import Decision
from skymule.dispatch.reasons import Cause, Reason
from skymule.dispatch.situation import Situation
from skymule.mission.allocation.urgency import share_left
from skymule.site.model import Cluster, Site
from skymule.telemetry.estimates import REPORTS_FOR_RATES
from skymule.telemetry.report_store import ReportStore
from skymule.weather.series import DAY_S, HOUR_S

_PREFIX = "trouble "
_HOPELESS = (Cause.OUT_OF_REACH, Cause.NO_ROUTE, Cause.TOO_LONG, Cause.SORTIES_FAIL)
_RECOVERED_SHARE = 0.05
_LOOK_AT_REPORTS_EVERY_S = HOUR_S


class Troubles:
    def __init__(self, record: Record, events: Events, reports: ReportStore) -> None:
        self._record, self._events, self._reports = record, events, reports
        self._looked_s = 0.0
        self._mute: dict[str, str] = {}

    def take(self, site: Site, situation: Situation, decision: Decision) -> None:
        record, found = self._record, dict[str, str]()
        clusters = [c for c in situation.clusters if c.name not in situation.skipped]
        if abs(situation.now_s - self._looked_s) >= _LOOK_AT_REPORTS_EVERY_S:
            self._looked_s = situation.now_s
            since_s = record.dates_of(site, situation.now_s)
            mute = ((c.name, self._why_mute(c, since_s[c.name], situation.now_s)) for c in clusters)
            self._mute = {name: text for name, text in mute if text}
        for cluster in clusters:
            name, why = cluster.name, decision.unserved.get(cluster.name)
            if why and why.cause is Cause.NO_AIRCRAFT:
                found[f"{_PREFIX}no aircraft"] = "Clusters are due, and no aircraft is fit to fly."
            elif why and why.cause in _HOPELESS:
                stop = SORTIES_FAIL if why.cause is Cause.SORTIES_FAIL else OUT_OF_REACH
                found[stop.of(name)] = f"Cluster {name} cannot be served: {why.text}."
            elif why and why.cause is Cause.NO_DATA:
                found[KEEPS_DATA.of(name)] = f"Cluster {name} keeps its data: {why.text}."
            if text := self._has_run_out(cluster, why):
                found[f"{_PREFIX}out {name}"] = text
            if name in self._mute:
                found[f"{_PREFIX}mute {name}"] = f"Cluster {name} {self._mute[name]}."
        for topic, text in found.items():
            record.events.alarm(topic, text)
        for topic in tuple(record.standing.alarms):
            if topic.startswith(_PREFIX) and topic not in found:
                record.events.clear(topic)
        self._keep_for_status(decision)
        self._end_hopeless_orders(decision)

    def _has_run_out(self, cluster: Cluster, why: Reason | None) -> str | None:
        if self._record.events.stands(f"flat {cluster.name}"):  # it has said so itself
            return None
        stands = self._record.events.stands(f"{_PREFIX}out {cluster.name}")
        is_flat = min(cluster.residual_j) <= 0
        is_told = why and why.cause is (Cause.NO_CHARGE if is_flat else Cause.NO_DATA)
        if share_left(cluster) > _RECOVERED_SHARE * stands or is_told:
            return None
        state = "flat" if is_flat else "full of data"
        return f"Cluster {cluster.name} must be {state} by now{f': {why.text}' if why else ''}."

    def _why_mute(self, cluster: Cluster, known_since_s: float, unix_s: float) -> str | None:
        """Why nothing tells when it will need a visit."""
        times_s = [r.taken_s for r in self._reports.latest(cluster.radio_id, REPORTS_FOR_RATES)]
        silent_s = unix_s - (times_s[-1] if times_s else known_since_s)
        gaps_s = [later - earlier for earlier, later in pairwise(times_s)]
        if len(gaps_s) > 5 and silent_s > max(6 * sorted(gaps_s)[len(gaps_s) * 3 // 4], HOUR_S):
            return f"has not reported for {silent_s / HOUR_S:.1f} h, so its state is an estimate"
        if not cluster.drain_w and silent_s > DAY_S:
            return "has no fresh report and no known drain, so it may go flat unseen. Set drain_w"
        return None

    def _keep_for_status(self, decision: Decision) -> None:
        lasting = {name: why.text for name, why in decision.unserved.items() if why.cause.lasts}
        stored, rounds = self._record.rounds.reasons(), self._record.rounds
        if stored != lasting:
            with self._record.together():
                rounds.planned_for(stored.keys() - lasting.keys())
                for name, text in lasting.items():
                    rounds.give_up(name, Unserved(text))

    def _end_hopeless_orders(self, decision: Decision) -> None:
        for order in self._record.standing.sent:
            why = decision.unserved.get(order.cluster)
            if not why or why.cause not in _HOPELESS:
                continue
            # Whoever sends for it may have mended what made the earlier sorties fail.
            failed = why.cause is Cause.SORTIES_FAIL
            if not failed or self._record.past.was_tried(order):
                self._record.rounds.carried_out(order.id)
                text = f"Cluster {order.cluster} was sent for, and is not served: {why.text}."
                self._events.tell(Level.ALARM if failed else Level.WARNING, text)
