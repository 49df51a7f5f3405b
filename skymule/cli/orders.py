"""The operator's orders. Each is acknowledged once the database, or else the controller, has it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from skymule.cli import options

Names = Annotated[list[str], typer.Argument(metavar="NAME...", help="One aircraft or several.")]
NamesOrAll = Annotated[
    list[str] | None, typer.Argument(metavar="[NAME]...", help="Without a name, all aircraft.")
]
Clusters = Annotated[list[str], typer.Argument(metavar="CLUSTER...", help="One or several.")]


def hold(
    site_file: options.SiteFile,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Stop all launches until resume. Sorties in the air go on.

    Example: skymule hold site.toml
    """
    _give("hold", site_file, folder, sim, as_json)


def resume(
    site_file: options.SiteFile,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Paused aircraft.")
    ] = None,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Allow launches again. With a name, let that paused aircraft fly on instead.

    Example: skymule resume site.toml
    """
    _give("resume", site_file, folder, sim, as_json, names or ())


def ground(
    site_file: options.SiteFile,
    names: Names,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Take an aircraft out of service. If it is flying, it finishes its sortie first.

    Example: skymule ground site.toml uav2
    """
    _give("ground", site_file, folder, sim, as_json, names)


def release(
    site_file: options.SiteFile,
    names: Names,
    new_battery: Annotated[
        bool, typer.Option("--new-battery", help="Forget what was learnt of its battery.")
    ] = False,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Put a grounded aircraft back into service. Make sure that nobody is next to it.

    Example: skymule release site.toml uav2
    """
    _give("release", site_file, folder, sim, as_json, names, new_battery=new_battery)


def send(
    site_file: options.SiteFile,
    clusters: Clusters,
    uav: Annotated[str | None, typer.Option(metavar="NAME", help="By this aircraft.")] = None,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Serve a cluster next, whether or not it needs it.

    Example: skymule send site.toml ridge --uav uav1
    """
    _give("send", site_file, folder, sim, as_json, [] if uav is None else [uav], clusters)


def skip(
    site_file: options.SiteFile,
    clusters: Clusters,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Leave a cluster alone until it is sent for.

    Example: skymule skip site.toml ridge
    """
    _give("skip", site_file, folder, sim, as_json, clusters=clusters)


def recall(
    site_file: options.SiteFile,
    names: NamesOrAll = None,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Bring aircraft home, and ground them until they are released.

    Example: skymule recall site.toml uav2
    """
    _give("recall", site_file, folder, sim, as_json, names or ())


def pause(
    site_file: options.SiteFile,
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[NAME]...", help="Without a name, all that fly.")
    ] = None,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Stop flying aircraft where they are. Each returns before its battery forbids that.

    Example: skymule pause site.toml uav2
    """
    _give("pause", site_file, folder, sim, as_json, names or ())


def land(
    site_file: options.SiteFile,
    name: Annotated[str, typer.Argument(metavar="NAME", help="The aircraft.")],
    yes: options.Yes = False,
    folder: options.RunFolder = None,
    sim: options.OfSimulation = False,
    as_json: options.Json = False,
) -> None:
    """Land a flying aircraft now, on whatever lies below it. Asks first.

    Example: skymule land site.toml uav2
    """
    _give("land", site_file, folder, sim, as_json, [name], confirmed=yes)


def _give(
    what: str,
    site_file: Path,
    folder: Path | None,
    sim: bool,
    as_json: bool,
    uavs: Sequence[str] = (),
    clusters: Sequence[str] = (),
    *,
    new_battery: bool = False,
    confirmed: bool = False,
) -> None:
    import functools
    import sqlite3
    import time

    from skymule.cli import printing
    from skymule.cli.folders import folder_for_order
    from skymule.cli.site_record import opened_record
    from skymule.controller.record.folders import last_folder, practice_passed_over
    from skymule.controller.record.order_socket import pass_to_controller
    from skymule.controller.record.orders import UntimelyError, Verb, give
    from skymule.controller.record.requests import LANDING_WARNING, UnknownNameError, orders_for
    from skymule.controller.record.urgent import NOT_STORED, URGENT
    from skymule.database import is_in_use
    from skymule.errors import InputError, OperationError, SkymuleError

    verb = Verb(what)
    lifts = verb in (Verb.RELEASE, Verb.RESUME) and not (folder or sim)
    if lifts and (practice := practice_passed_over(site_file)):
        raise InputError(
            f"this site last ran with a SITL. Add -o {practice} for that, "
            f"or -o {last_folder(site_file, simulated=False)} for the real aircraft."
        )
    found = folder_for_order(site_file, folder, simulated=sim)

    @functools.cache
    def confirm() -> None:
        question = f"{', '.join(uavs)} of {found} {LANDING_WARNING} Land now?"
        if verb is Verb.LAND and not (confirmed or printing.confirmed(question)):
            raise UntimelyError("the order to land was not confirmed, so it was not given.")

    try:
        with opened_record(site_file, folder, simulated=sim, for_writing=True) as record:
            steers = verb in (Verb.PAUSE, Verb.LAND) or (verb is Verb.RESUME and uavs)
            if steers and not record.running:
                raise OperationError(
                    f"no controller is running in {record.folder}, so nothing can reach the "
                    "aircraft. Start it, or use another ground station."
                )
            orders = orders_for(
                record.database, record.sites, verb, uavs, clusters, new_battery=new_battery
            )
            confirm()
            said = give(record.database, orders, "the command line", time.time())
            running, responding, stored = record.running, record.responds_to(verb), True
            note = record.note_on_an_order(verb, responding=responding)
    except (UntimelyError, UnknownNameError):
        raise
    except (SkymuleError, sqlite3.Error) as error:
        failure = (
            error
            if isinstance(error, SkymuleError)
            else OperationError(f"the order was NOT taken: the database cannot be read ({error}).")
        )
        if verb not in URGENT or not is_in_use(found):
            raise failure from None
        confirm()
        try:
            said, responding = pass_to_controller(found, verb, uavs)
        except OSError as refusal:
            raise OperationError(
                f"{failure} Nor does the controller take it directly ({refusal}). Give it as the "
                "controller's user, or from its console."
            ) from error
        running, stored = True, False
        state = "has the order" if responding else "is NOT responding, and acts on it when it does"
        note = f"The controller in {found} {state}. {NOT_STORED}"
    if as_json:
        where = {"running": running, "folder": str(found.absolute()), "stored": stored}
        printing.print_json(
            {"format": 1, "accepted": what, **where, "responding": responding, "results": said}
        )
    else:
        print("\n".join([*said, note]))
