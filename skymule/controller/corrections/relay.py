"""Takes corrections from one source at a time, gives them to every radio, and says how it goes."""

import asyncio
import math
from collections.abc import Sequence

from skymule.controller.clock import now_s
from skymule.controller.corrections.feed import Feed
from skymule.controller.corrections.packets import Packet
from skymule.controller.corrections.rtcm import STATION_POSITIONS, Piece
from skymule.controller.corrections.uplink import Uplink
from skymule.controller.events import Events, Level
from skymule.mavlink.codec import Message, mav

SILENT_S = 10.0
_TICK_S = 0.1
_INCOMPLETE_S = 90.0
_REVIEW_S = 10.0
_FITS_AGAIN_S = 120.0
_MOST_STATIONS = 16


class Relay:
    """The source that the operator named comes first. Of other stations, the first to speak.

    Two bases seldom agree on where they stand, so their messages must never mix.
    """

    def __init__(
        self, uplinks: Sequence[Uplink], events: Events, own: str | None, *, required: bool
    ) -> None:
        self._uplinks, self._events = uplinks, events
        self._grave = Level.ALARM if required else Level.WARNING
        self._own = Feed(own, any_format=False) if own else None
        self._stations: dict[str, Feed] = {}
        self._in_use: Feed | None = None
        self._stopped: Feed | None = None
        self._heard_s = self._position_s = self._observed_s = self._reviewed_s = now_s()
        self._told: set[str] = set()
        """What is not said again until the source changes or comes back."""
        self._is_failing, self._why = False, ""
        self._crowded_s: dict[Uplink, float] = {}

    def from_source(self, data: bytes) -> None:
        assert self._own
        self._pass_on(self._own, self._own.take(data))

    def from_station(self, link_name: str, message: Message) -> None:
        name = f"station {message.get_srcSystem()}/{message.get_srcComponent()} on {link_name}"
        if name not in self._stations and len(self._stations) >= _MOST_STATIONS:
            del self._stations[min(self._stations, key=lambda key: self._stations[key].fed_s)]
        feed = self._stations.setdefault(name, Feed(name, any_format=True))
        if isinstance(message, Packet):
            self._pass_on(feed, feed.take(feed.joiner.feed(message)))
        elif isinstance(message, mav.MAVLink_gps_inject_data_message):
            self._pass_on(feed, feed.take(bytes(message.data[: message.len])))

    def source_fails(self, why: str, *, needs_operator: bool = False) -> None:
        """A break that heals before the corrections are missed is not worth a word."""
        assert self._own
        self._why = f": {why}"
        if needs_operator or self._in_use is not self._own:
            level = Level.WARNING if self._in_use or self._is_failing else self._grave
            self._is_failing = self._in_use is None
            self._tell_once(level, f"No RTK corrections from {self._own.name}: {why}")

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            for feed in filter(None, (self._own, *self._stations.values())):
                self._pass_on(feed, feed.leftovers())
            for uplink in self._uplinks:
                uplink.tend()
            self._notice_silence()
            if now_s() - self._reviewed_s >= _REVIEW_S:
                self._review(now_s() - self._reviewed_s)
                self._reviewed_s = now_s()

    def _pass_on(self, feed: Feed, parcels: list[list[Piece]]) -> None:
        if not parcels:
            return
        if feed is not self._in_use:
            if self._in_use and feed is not self._own:
                self._tell_once(
                    Level.WARNING,
                    f"RTK corrections from {feed.name} are ignored while those from "
                    f"{self._in_use.name} arrive.",
                )
                return
            self._use(feed)
        self._heard_s, self._why = now_s(), ""
        for pieces in parcels:
            if pieces[0].number in (None, *STATION_POSITIONS):
                self._position_s = now_s()
            if pieces[0].number is None or pieces[0].is_observation:
                self._observed_s = now_s()
            for uplink in self._uplinks:
                uplink.offer(pieces)

    def _use(self, feed: Feed) -> None:
        news = "have resumed" if feed is self._stopped else "are being passed on"
        self._events.tell(Level.INFO, f"RTK corrections from {feed.name} {news}.")
        self._in_use, self._stopped, self._is_failing = feed, None, False
        self._position_s = self._observed_s = now_s()
        self._told.clear()
        for uplink in self._uplinks:
            uplink.forget()

    def _notice_silence(self) -> None:
        if now_s() - self._heard_s < SILENT_S:
            return
        if stopped := self._in_use:
            self._in_use, self._stopped, self._is_failing = None, stopped, True
            why = self._why if stopped is self._own else ""
            self._events.tell(
                self._grave, f"RTK corrections from {stopped.name} have stopped{why or '.'}"
            )
        elif self._own and not self._is_failing:
            self.source_fails(
                "nothing arrives."
                if self._own.fed_s == -math.inf
                else "what arrives is not RTCM 3. Check the baud rate and the base's output."
            )

    def _review(self, over_s: float) -> None:
        for lacking, since_s in (
            ("base position (1005 or 1006). Has its survey ended?", self._position_s),
            ("observations. Does the base see the sky?", self._observed_s),
        ):
            if self._in_use and now_s() - since_s > _INCOMPLETE_S:
                self._tell_once(
                    self._grave, f"RTK corrections from {self._in_use.name} hold no {lacking}"
                )
        for uplink in self._uplinks:
            self._review_fit(uplink, uplink.offered_bytes / over_s)
            uplink.offered_bytes = uplink.oversized = 0

    def _review_fit(self, uplink: Uplink, wanted_bytes_per_s: float) -> None:
        if uplink.oversized or wanted_bytes_per_s > uplink.bytes_per_s * 1.15:
            if uplink not in self._crowded_s:
                self._events.tell(
                    Level.WARNING,
                    f"RTK corrections do not fit on {uplink.name}: they need "
                    f"{wanted_bytes_per_s:.0f} bytes a second and may use "
                    f"{uplink.bytes_per_s:.0f}, so epochs are left out. Set the base to MSM4 once "
                    "a second, or on a fast link raise --corrections-rate.",
                )
            self._crowded_s[uplink] = now_s()
        elif self._in_use and now_s() - self._crowded_s.get(uplink, math.inf) > _FITS_AGAIN_S:
            del self._crowded_s[uplink]
            self._events.tell(Level.INFO, f"RTK corrections fit on {uplink.name} again.")

    def _tell_once(self, level: Level, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            self._events.tell(level, text)
