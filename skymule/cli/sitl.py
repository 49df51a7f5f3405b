from pathlib import Path
from typing import Annotated

import typer

from skymule.cli import options


def sitl(
    site_file: Annotated[Path, typer.Argument(metavar="SITE|install", help="The site file.")],
    ardupilot: options.ArduPilot = None,
    speedup: options.Speedup = 1,
    stock: Annotated[
        bool, typer.Option("--stock", help="Leave the flight parameters as they come.")
    ] = False,
    key: options.Key = None,
    report_key: options.ReportKey = None,
    version: Annotated[str | None, typer.Option(help="To install: ArduCopter's version.")] = None,
    server: Annotated[str | None, typer.Option(metavar="URL", help="To install: a mirror.")] = None,
    folder: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="To install: the folder.")
    ] = None,
) -> None:
    """Simulate a site on its own links, for any ground station. Or download ArduCopter SITL.

    Example: skymule sitl site.toml --speedup 5
    """
    if str(site_file) == "install":
        from skymule.sitl import install

        path = install.install(
            folder or install.default_folder(), version or install.VERSION, server or install.SERVER
        )
        print(f"Installed {path}\nUse it with: skymule demo --ardupilot {path}")
        return

    import asyncio
    import contextlib
    import tempfile
    import time

    from skymule.cli.signals import interrupt_on_termination
    from skymule.site.elevation_files import load_terrain
    from skymule.sitl.arducopter import require_binary
    from skymule.sitl.serve import serving
    from skymule.sitl.simulation import Simulation

    site, binary = options.site_from(site_file), require_binary(ardupilot) if ardupilot else None
    simulation = Simulation(
        site,
        load_terrain(site),
        binary=binary,
        speedup=speedup,
        stock=stock,
        link_key=options.key_from(key),
    )

    simulation.field.gps_clock = time.time  # its controller keeps real time

    async def serve() -> None:
        async with serving(simulation) as spellings:
            print(f"Simulating {site.name} with {simulation.name}, at {speedup:g} times real time.")
            for address, spelling in spellings.items():
                print(f"  {address}" + ("" if spelling == str(address) else f" is at {spelling}"))
            print("Ctrl-C stops it.")
            await asyncio.Event().wait()

    interrupt_on_termination()
    with (
        tempfile.TemporaryDirectory(prefix="skymule-") as spools,
        contextlib.suppress(KeyboardInterrupt),
    ):
        simulation.add_ferry(Path(spools), options.key_from(report_key))
        simulation.run(serve)
