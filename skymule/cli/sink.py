from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from skymule.cli import options
from skymule.cli.printing import warn
from skymule.errors import InputError, SkymuleError

if TYPE_CHECKING:
    from skymule.telemetry.ferry.battery.gauge import Battery
    from skymule.telemetry.ferry.spool import Spool

_COLLECT_EVERY_S = 60.0


def _amount(help_text: str, *names: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(
        *names, callback=options.positive, help=help_text
    )
    return option


def sink(
    cluster: Annotated[int, typer.Option("--id", min=0, max=2**32 - 1, help="The cluster's id.")],
    link: options.Link,
    data: Annotated[
        Path, typer.Option(metavar="PATH", help="The logger's file, or its folder of files.")
    ],
    spool: Annotated[Path, typer.Option(metavar="DIR", help="Keeps data until home holds it.")],
    energy: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its last line holds each sensor's joules.")
    ] = None,
    volts: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Its last line holds volts. With --column, a table."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The volts' column in --volts or --data. Repeatable."),
    ] = None,
    chemistry: Annotated[
        str | None, typer.Option(metavar="NAME", help="lead-acid, lithium-ion or LiFePO4.")
    ] = None,
    cells: Annotated[int | None, typer.Option(min=1, max=100, help="Cells in series.")] = None,
    nominal_volts: Annotated[float | None, _amount("Instead of --cells, such as 12.")] = None,
    capacity_wh: Annotated[float | None, _amount("What the full battery holds.")] = None,
    capacity_ah: Annotated[float | None, _amount("Instead of --capacity-wh.")] = None,
    charge_w: Annotated[
        float | None, _amount("The aircraft's charger_w, for each battery.")
    ] = None,
    buffer_kb: Annotated[int, typer.Option(min=0, help="The spool's limit. 0 is none.")] = 0,
    every_s: Annotated[float, _amount("Seconds between reports.", "--every")] = 600,
    key: Annotated[Path | None, typer.Option(metavar="FILE", help="This cluster's key.")] = None,
) -> None:
    """At a cluster: offer the logger's data to passing aircraft, and send reports.

    Example: skymule sink --id 7 --link /dev/ttyS0,115200 --data log.bin --spool spool
    """
    import asyncio
    import contextlib
    import time

    from skymule.cli.signals import interrupt_on_termination
    from skymule.database import sole_use
    from skymule.mavlink.address import parse_address
    from skymule.mavlink.links import link_to
    from skymule.telemetry.ferry.battery.meter import Meter
    from skymule.telemetry.ferry.battery.readings import read_energies_j, read_volts
    from skymule.telemetry.ferry.news import Seldom, amount
    from skymule.telemetry.ferry.sink import Sink

    radio, secret = link_to(parse_address(link)), options.key_from(key) or b""
    if data.exists() and not (data.is_file() or data.is_dir()):
        raise InputError(f"{data}: must be an ordinary file, or a folder.")
    if data.resolve() == spool.resolve():
        raise InputError("--spool must be a folder of its own, and not that of --data.")
    meter, trouble, has_read = None, Seldom(warn, time.monotonic), False
    if volts or column:
        if energy:
            raise InputError("Give either --energy, or --volts and --column.")
        battery = _battery(chemistry, cells, nominal_volts, capacity_wh, capacity_ah, charge_w)
        meter = Meter(
            lambda: read_volts(volts or data, column or (), spool), battery, time.monotonic
        )
    elif any((chemistry, cells, nominal_volts, capacity_wh, capacity_ah, charge_w)):
        raise InputError("Say where the battery's volts are, with --volts or --column.")

    def energies_j() -> list[float]:
        nonlocal has_read
        try:
            found = meter.energies_j() if meter else read_energies_j(energy) if energy else []
        except (OSError, SkymuleError) as error:
            trouble(f"No report was sent: {error}")
            return []
        if meter and not has_read:
            has_read, share = True, found[0] / battery.capacity_j
            warn(f"{meter.reading.volts[0]:g} V is reported as {found[0]:,.0f} J, or {share:.0%}.")
        return found

    async def serve() -> None:
        served = Sink(cluster, spool, radio, energies_j, buffer_kb * 1000, secret)
        served.collect = _collector(data, served.spool, buffer_kb * 1000, trouble)
        served.is_reading_new = lambda: meter is None or meter.is_new
        served.on_news = served.on_trouble = warn
        if lost_bytes := served.spool.lost_bytes:
            warn(
                f"Warning: the card has damaged {spool}. Its last {amount(lost_bytes)} are taken "
                "again from the logger's files, as far as those have them. Replace the card."
            )

        async def collect_between_reports() -> None:
            while True:
                await asyncio.sleep(_COLLECT_EVERY_S)
                served.collect()

        async with radio:
            state = "Serving" if data.exists() else "Waiting for"
            warn(f"{state} {data} as cluster {cluster} on {radio.name}.")
            await asyncio.gather(served.run(every_s), collect_between_reports())

    interrupt_on_termination()
    with sole_use(spool), contextlib.suppress(KeyboardInterrupt):
        asyncio.run(serve())


def _battery(
    chemistry: str | None,
    cells: int | None,
    nominal_v: float | None,
    capacity_wh: float | None,
    capacity_ah: float | None,
    charge_w: float | None,
) -> "Battery":
    from skymule.telemetry.ferry.battery.gauge import Battery, cells_of, chemistry_named

    if chemistry is None:
        raise InputError("Volts need --chemistry: lead-acid, lithium-ion or LiFePO4.")
    if (cells is None) == (nominal_v is None):
        raise InputError("Volts need either --cells or --nominal-volts.")
    if (capacity_wh is None) == (capacity_ah is None):
        raise InputError("Volts need either --capacity-wh or --capacity-ah.")
    kind = chemistry_named(chemistry)
    cells = cells or cells_of(kind, nominal_v or 0)
    capacity_wh = capacity_wh or (capacity_ah or 0) * cells * kind.nominal_v
    if charge_w is None:
        raise InputError(
            "Volts need --charge-w, since they cannot show how fast the battery charges. "
            "Give the site file's charger_w, divided by the number of batteries."
        )
    return Battery(kind, cells, capacity_wh * 3600, charge_w)


def _collector(
    data: Path, spool: "Spool", buffer_bytes: int, trouble: Callable[[str], None]
) -> Callable[[], None]:
    """Whether `data` is a file or a folder may show only once the logger has made it."""
    import difflib

    from skymule.telemetry.ferry.logger import Follower
    from skymule.telemetry.ferry.logger_folder import FolderFollower
    from skymule.telemetry.ferry.records import FIRST_OFFSET

    def follower() -> Follower | FolderFollower:
        is_folder = data.is_dir() if data.exists() else spool.end >= FIRST_OFFSET
        return (FolderFollower if is_folder else Follower)(data, spool, spool.folder, buffer_bytes)

    def collect() -> None:
        try:
            follower().collect()
            if not data.exists():
                near = difflib.get_close_matches(data.name, [p.name for p in data.parent.glob("*")])
                hint = f"Did you mean {data.with_name(near[0])}?" if near else "Check --data."
                trouble(f"Warning: {data} does not exist, so nothing new is spooled. {hint}")
            elif buffer_bytes and spool.end - spool.start >= buffer_bytes:
                trouble("The spool is full. New data waits with the logger until there is room.")
        except (OSError, SkymuleError) as error:  # what is spooled can still be served
            trouble(f"New data cannot be spooled: {error}")

    follower()  # a spool of the other kind is refused at once
    return collect
