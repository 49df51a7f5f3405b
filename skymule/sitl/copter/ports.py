"""One of the built-in copter's serial ports. Each has telemetry and replies of its own."""

import math

from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.sitl.copter.autopilot import Autopilot
from skymule.sitl.copter.telemetry import TELEMETRY

_ON_REQUEST = {
    mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION,
    mav.MAVLINK_MSG_ID_ATTITUDE,
    mav.MAVLINK_MSG_ID_ATTITUDE_TARGET,
}


class Port:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self._due_s: dict[int, float] = {}
        self.boot()

    def boot(self) -> None:
        self._intervals_s: dict[int, float] = {mav.MAVLINK_MSG_ID_HEARTBEAT: 1.0}

    def set_interval(self, message_id: int, interval_s: float) -> None:
        self._intervals_s[message_id] = interval_s if interval_s > 0 else math.inf
        if self._due_s.get(message_id) == math.inf:
            self.hurry(message_id)

    def stream_everything(self) -> None:
        streamed = sorted(TELEMETRY.keys() - _ON_REQUEST)
        self._intervals_s = dict.fromkeys(streamed, 1.0) | self._intervals_s

    def hurry(self, message_id: int) -> None:
        self._due_s[message_id] = 0

    def send_what_is_due(self, pilot: Autopilot) -> None:
        now_s = pilot.body.time_s
        for message_id, interval_s in self._intervals_s.items():
            if now_s >= self._due_s.get(message_id, 0):
                self._due_s[message_id] = now_s + interval_s - 0.01
                self.channel.send(TELEMETRY[message_id](pilot))
