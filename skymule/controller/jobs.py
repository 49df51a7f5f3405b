"""A sortie as the controller carries it: handed out as a job, launched, ended."""

from dataclasses import dataclass, field

from skymule.controller.phase import Outcome
from skymule.controller.stops import PREFLIGHT, Stop
from skymule.energy.failsafes import Failsafes
from skymule.mission.plan import Sortie
from skymule.site.model import Flight, Uav
from skymule.telemetry.briefing.contents import Wait


@dataclass(eq=False)
class Job:
    """`shares[i]` is the part of the round's work at `sortie.visits[i]` that this sortie does."""

    sortie: Sortie
    shares: tuple[float, ...]
    not_before_s: float
    flight: Flight
    """The site's rules, with the wind that it was planned for."""
    round: int = 0
    known_sends: frozenset[int] = frozenset()
    """The orders to send that stood when it was planned. A new one calls it off."""
    is_sent_for: bool = False
    """The operator has asked for it next, so other launches leave its route free."""
    withdrawn: bool = False
    launched: bool = False


@dataclass(eq=False)
class Launch:
    """A job that may have left the ground. The record keeps all of it but `wanted_home`."""

    job: Job
    uav: Uav
    """As the site file had it at the launch. The job's own may have been given less battery."""
    unix_s: float
    volts: float
    counter_wh: float
    """The battery's voltage and the autopilot's count of used energy, before arming."""
    uptime_s: float | None
    failsafes: Failsafes | None
    """The autopilot's clock before arming, and its failsafes. An old record may lack them."""
    id: int = 0
    served: set[int] = field(default_factory=set)
    missed: set[int] = field(default_factory=set)
    """The visits known to be complete, and known not to have been made, by their position."""
    cut_short: str | None = None
    """Why it left its mission, if it did."""
    wanted_home: str | None = None
    """Why it is to be turned back at the next chance."""
    flew: bool = False
    was_short: bool = False
    """Whether it ran short of energy."""
    taken_over: bool = False
    paused_at_s: float | None = None
    paused_s: float = 0.0
    """During a pause, the Unix time up to which it is counted; and the length of all pauses."""
    top_speedup: float = 1.0
    """Of a SITL, as its preflight read it."""
    wait: Wait | None = None


@dataclass(frozen=True)
class Ending:
    job: Job
    outcome: Outcome
    reason: str = ""
    served: frozenset[int] = frozenset()
    duration_s: float = 0.0
    used_wh: float = 0.0
    stop: Stop = PREFLIGHT
    """What has kept it from launching, if anything has."""
