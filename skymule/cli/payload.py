from pathlib import Path
from typing import Annotated

import typer

from skymule.cli import options
from skymule.cli.printing import warn


def payload(
    radio: Annotated[str, typer.Option(metavar="URL", help="The radio that reaches the sinks.")],
    link: Annotated[str, typer.Option(metavar="URL", help="The port to the autopilot.")],
    system: Annotated[int, typer.Option(min=1, max=249, help="The aircraft's system id.")],
    spool: Annotated[Path, typer.Option(metavar="DIR", help="Keeps data until home holds it.")],
    key: options.Key = None,
    report_key: options.ReportKey = None,
) -> None:
    """On the aircraft: look after the sortie, and ferry data and reports from sinks to the pad.

    Example: skymule payload --radio /dev/ttyUSB0,115200 --link /dev/ttyS0 --system 1 --spool spool
    """
    import asyncio
    import contextlib
    import time

    from skymule.cli.signals import interrupt_on_termination
    from skymule.database import sole_use
    from skymule.mavlink.address import parse_address
    from skymule.mavlink.links import link_to
    from skymule.mavlink.signing import Signer
    from skymule.onboard.supervisor import Supervisor
    from skymule.telemetry.ferry.payload import Payload

    to_sinks, to_autopilot = (link_to(parse_address(each)) for each in (radio, link))
    site_key, link_key = options.key_from(report_key), options.key_from(key)
    signer = Signer(link_key, time.time) if link_key else None

    async def carry() -> None:
        carrier = Payload(system, spool, to_sinks, to_autopilot, time.monotonic, site_key, signer)
        carrier.on_trouble = carrier.on_news = warn
        async with to_sinks, to_autopilot:
            warn(f"Ferrying between {to_sinks.name} and {to_autopilot.name}.")
            await Supervisor(carrier, spool).run()

    interrupt_on_termination()
    with sole_use(spool), contextlib.suppress(KeyboardInterrupt):
        asyncio.run(carry())
