"""Finds the record that an order or a run means, when no folder is named."""

import contextlib
import time
from pathlib import Path

from skymule.cli.options import default_folder
from skymule.cli.printing import warn
from skymule.controller.record.folders import last_folder, leave_signpost, other_site_in
from skymule.controller.record.moving import has_open_business, move_orders
from skymule.controller.record.site import site_in_force
from skymule.database import FILE_NAME, is_in_use, open_database
from skymule.errors import InputError, SkymuleError


def has_record(folder: Path) -> bool:
    return (folder / FILE_NAME).is_file()


def folder_for_order(site_file: Path, named: Path | None, *, simulated: bool) -> Path:
    """Without `simulated`, a simulation's only where the real site cannot be meant."""
    real = last_folder(site_file, simulated=False)
    rehearsal = last_folder(site_file, simulated=True)
    if named:
        usual = real or default_folder(site_file)
        busy = next((each for each in (usual, rehearsal) if each and is_in_use(each)), None)
        if busy and not (has_record(named) or is_in_use(named)):
            raise InputError(f"{named}: holds no run. This site's controller is running in {busy}.")
        return named
    if simulated:
        return rehearsal or _own_default_folder(site_file, "-sim")
    if rehearsal and not real and other_site_in(default_folder(site_file), site_file):
        return rehearsal
    real = real or _own_default_folder(site_file)
    if rehearsal is None or is_in_use(real):
        return real
    if not is_in_use(rehearsal):
        return real if has_record(real) else rehearsal
    if _has_run(real):
        raise InputError(
            "a simulation of this site is running, and the real controller is not. "
            f"Add --sim for the simulation, or -o {real} for the real site."
        )
    return rehearsal


def folder_for_run(site_file: Path, *, simulated: bool) -> Path:
    """A real run goes back to the site's last folder while anything is open there."""
    if simulated:
        return default_folder(site_file, "-sim")
    last = last_folder(site_file, simulated=False)
    if last is None or last == default_folder(site_file).resolve() or not has_open_business(last):
        return _own_default_folder(site_file)
    warn(f"Carrying on in {last}, which holds this site's orders or unfinished work.")
    return last


def _own_default_folder(site_file: Path, suffix: str = "") -> Path:
    """Site files of one name share it, and their aircraft may have the same names too."""
    folder = default_folder(site_file, suffix)
    if other := other_site_in(folder, site_file):
        raise InputError(
            f"{folder} holds the record of another site file, {other}. Name this site's own "
            f"folder with -o. If the two are the same site, that is -o {folder}."
        )
    return folder


def settle_in(site_file: Path, folder: Path, *, simulated: bool) -> None:
    """Once a run has its folder: let orders find it, and fetch those given before any run."""
    earlier = None if simulated else last_folder(site_file, simulated=False)
    try:
        if earlier and earlier != folder.resolve():
            if is_in_use(earlier):
                warn(f"A controller for this site runs in {earlier}. Orders still go there.")
                return
            if not _has_run(earlier):
                move_orders(earlier, folder, time.time())
            elif has_open_business(earlier):
                warn(f"The orders, groundings and sorties in {earlier} do NOT count in {folder}.")
        leave_signpost(site_file, folder, simulated=simulated)
    except SkymuleError as error:
        warn(f"Orders will find this run only with -o {folder}: {error}")


def _has_run(folder: Path) -> bool:
    if not has_record(folder):
        return False
    with contextlib.closing(open_database(folder)) as database:
        flown = database.execute("SELECT 1 FROM rounds").fetchone()
        return bool(flown or site_in_force(database))
