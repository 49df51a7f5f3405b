"""What the supervisor keeps on disk, so that a restart in flight or on the pad loses nothing."""

from pathlib import Path
from typing import Literal

from skymule.files import write_whole
from skymule.telemetry.briefing.contents import Account, Briefing, Contents

FILE_NAME = "sortie.json"


class Start(Contents):
    """The autopilot's clock and the battery, just before arming."""

    uptime_s: float
    volts: float
    counter_wh: float


class Memory(Contents):
    format: Literal[1] = 1
    briefing: Briefing
    account: Account
    start: Start | None = None
    has_flown: bool = False
    hands_off: bool = False
    """Once somebody else has steered, it only looks on."""
    wanted_home: bool = False
    must_stay: bool = False
    told_s: float | None = None
    """In a wait at a cluster: the operator's word, and about when the controller was last heard."""
    landings: int = 1
    stay_began_s: float | None = None
    """Both are of the visit in hand."""


def recall_memory(folder: Path) -> Memory | None:
    """A file that is missing or damaged only leaves one sortie without a supervisor."""
    try:
        return Memory.model_validate_json((folder / FILE_NAME).read_bytes())
    except (OSError, ValueError):
        return None


def keep_memory(folder: Path, memory: Memory) -> None:
    write_whole(folder / FILE_NAME, memory.model_dump_json())
