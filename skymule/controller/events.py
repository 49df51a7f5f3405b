"""What the controller tells its operator."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

from skymule.controller.clock import Clock


class Level(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"
    """Someone has to look at an aircraft, a pad or this computer."""


@dataclass(frozen=True)
class Event:
    unix_s: float
    level: Level
    text: str
    uav: str | None = None


class Events:
    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.listeners: list[Callable[[Event], None]] = []

    def tell(self, level: Level, text: str, uav: str | None = None) -> None:
        event = Event(self.clock(), level, text, uav)
        for listener in self.listeners:
            listener(event)
