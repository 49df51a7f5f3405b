from pathlib import Path
from typing import Annotated

import typer

from skymule.cli import options


def sign(
    key: Annotated[
        Path, typer.Argument(metavar="KEY", help="The key file. A missing one is made.")
    ],
    link: Annotated[
        str | None, typer.Option(metavar="URL", help="Give the key to the aircraft on this link.")
    ] = None,
    cluster: Annotated[
        int | None, typer.Option(min=0, max=2**32 - 1, help="Print the key of this cluster's id.")
    ] = None,
    system: options.System = None,
    timeout_s: options.Wait = 10,
) -> None:
    """Make a key, give it to an aircraft, or derive a sink's key from it.

    The key travels to the aircraft in the clear, so use its USB port.

    Example: skymule sign fleet.key --link /dev/ttyACM0
    """
    import asyncio

    from skymule.cli.printing import warn
    from skymule.controller.autopilot import errands
    from skymule.mavlink.signing import make_key, read_key
    from skymule.telemetry.reports import cluster_key

    if not key.exists() and cluster is None:
        make_key(key)
        warn(f"Made a new key in {key}.")
    elif cluster is None and not link:
        warn(f"{key} exists, and is left as it is. For a new key, give a new name.")
    secret = read_key(key)
    if cluster is not None:
        print(cluster_key(secret, cluster).hex())
    if link:
        system = asyncio.run(
            errands.install_key(errands.Contact.over(link, system, None, timeout_s), secret)
        )
        print(f"System {system} now signs with {key}, and its radio ports accept nothing else.")
