"""Opens a site's database for an order or for `status`, whether or not a controller runs."""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from skymule.cli.folders import folder_for_order, has_record
from skymule.cli.printing import warn
from skymule.controller.record.folders import last_folder, leave_signpost, running_sites
from skymule.controller.record.orders import Verb
from skymule.controller.record.renaming import renamings
from skymule.controller.record.site import site_in_force
from skymule.controller.record.standing import Standing
from skymule.controller.record.urgent import URGENT
from skymule.database import is_in_use, is_simulated, open_database, scratch_database
from skymule.errors import InputError, OperationError, SkymuleError
from skymule.site.model import Site
from skymule.site.reader import load_site

_WAIT_S = 10.0
_READ_WITHIN_S = 5.0


@dataclass(frozen=True)
class SiteRecord:
    folder: Path
    database: sqlite3.Connection
    running: bool
    sites: list[Site]
    """The one that is in force, or will be at the next start, comes first."""

    def responds_to(self, what: Verb) -> bool | None:
        """Only urgent orders wait to see. A program that stands still keeps its lock."""
        if not (self.running and what in URGENT):
            return None
        deadline = time.monotonic() + _READ_WITHIN_S
        while self.database.execute("SELECT 1 FROM events WHERE NOT passed_on").fetchone():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
        return True

    def note_on_an_order(self, what: Verb, *, responding: bool | None) -> str:
        kind = "simulation" if is_simulated(self.database) else "controller"
        if responding is False:
            return (
                f"The order is stored, but the {kind} in {self.folder} is NOT responding. "
                "Nothing acts on it until it does. If it was stopped with Ctrl-Z, type fg there."
            )
        if self.running:
            return f"The {kind} in {self.folder} has the order."
        note = f"No {kind} is running. The order is stored in {self.folder}, for its next start."
        if is_simulated(self.database):
            note += " It does not count for a real run, unless you give it with that run's -o."
        elif what is Verb.RECALL and Standing.read(self.database).in_flight:
            note += " Until then NOTHING turns the aircraft back."
        return note


@contextlib.contextmanager
def opened_record(
    site_file: Path, named: Path | None, *, simulated: bool, for_writing: bool
) -> Iterator[SiteRecord]:
    """A site file that is being edited must not stand in the way of an order."""
    folder, written = folder_for_order(site_file, named, simulated=simulated), None
    try:
        written = load_site(site_file)
    except InputError as error:
        if not (has_record(folder) or site_file.suffix or site_file.exists()):
            raise InputError(
                f"{error} The site file comes first, as in: skymule recall site.toml uav1"
            ) from error
        if not has_record(folder):
            raise
        trouble = error
    if for_writing and not has_record(folder) and is_in_use(folder):
        raise OperationError(
            f"the order was NOT taken: the database of the controller in {folder} is gone. "
            "Restart it once the aircraft are down."
        )
    stored = has_record(folder) or for_writing
    database = open_database(folder, wait_s=_WAIT_S) if stored else scratch_database()
    with contextlib.closing(database):
        running, in_force = is_in_use(folder), site_in_force(database)
        sites = [site for site in (in_force, written) if site]
        if not sites:
            raise trouble
        if written is None:
            warn(f"The site that was last in force is used. {trouble}")
        elif any(renamings(sites[0], written)):
            warn("The site file's new names are not in force yet, so the old ones are shown.")
        elif not running:
            sites.reverse()
        if not simulated and (not running or is_simulated(database)):
            for other, its_file in running_sites().items():
                warn(f"This does NOT reach the controller that runs {its_file} in {other}.")
        if for_writing and not (named or simulated or is_simulated(database)):
            _signpost_if_new(site_file, folder)
        yield SiteRecord(folder, database, running, sites)


def _signpost_if_new(site_file: Path, folder: Path) -> None:
    """So that the first run finds the order, from whatever folder it is started."""
    if last_folder(site_file, simulated=False) is None:
        try:
            leave_signpost(site_file, folder, simulated=False)
        except SkymuleError as error:
            warn(f"A run will find this order only with -o {folder}: {error}")
