"""Where `--corrections` come from. A source that fails is tried again, and never ends a run."""

import asyncio
import contextlib
import os
import re
from collections.abc import Callable
from urllib.parse import unquote

from skymule.controller.clock import now_s
from skymule.controller.corrections import ntrip
from skymule.controller.corrections.ntrip import PASSWORD_VARIABLE, Caster
from skymule.controller.corrections.relay import Relay
from skymule.errors import InputError, OperationError
from skymule.mavlink.address import Address, parse_address
from skymule.mavlink.links import Link, link_to

Source = Caster | Address

RETRY_S = 1.0
LONGEST_RETRY_S = 30.0
"""Casters ban clients that keep knocking."""
_NTRIP_PORT = 2101
_CASTER = re.compile(
    r"ntrip://(?:(?P<user>[^:]*)(?::(?P<password>.*))?@)?"
    r"(?P<host>[\w-]{1,63}(?:\.[\w-]{1,63})*\.?|\[[\da-f:.]+\])(?::(?P<port>\d{1,5}))?"
    r"/(?P<mount>[\w.+%~-]+)/?",
    re.IGNORECASE | re.ASCII,
)


def parse_source(text: str) -> Source:
    """Its error does not repeat the text, which may hold a password."""
    found = _CASTER.fullmatch(text.strip())
    if found and 0 < (port := int(found["port"] or _NTRIP_PORT)) < 65536:
        password = unquote(found["password"] or "") or os.environ.get(PASSWORD_VARIABLE, "")
        user = unquote(found["user"] or "")
        return Caster(found["host"].strip("[]"), port, found["mount"], user, password * bool(user))
    if "@" not in text:
        with contextlib.suppress(InputError):
            return parse_address(text)
    raise InputError(
        "the source of corrections is not understood. Write it as /dev/ttyACM0,115200, "
        "tcp:HOST:PORT or ntrip://USER:PASSWORD@HOST:PORT/MOUNT."
    )


async def draw(
    source: Source,
    relay: Relay,
    position: Callable[[], str],
    connect: Callable[[Address], Link] = link_to,
) -> None:
    """Feed the relay for ever. `position` gives a GGA sentence."""
    if isinstance(source, Caster):
        await _from_caster(source, relay, position)
    else:
        await _from_receiver(connect(source), relay)


async def _from_receiver(link: Link, relay: Relay) -> None:
    link.on_bytes = lambda data, peer: relay.from_source(data)
    while True:
        try:
            async with link:  # once open, it reopens by itself
                while True:
                    if link.trouble:
                        relay.source_fails(f"{link.trouble.removeprefix(f'link {link.name} ')}.")
                    await asyncio.sleep(RETRY_S)
        except OperationError as error:
            relay.source_fails(str(error).removeprefix(f"link {link.name} "))
        await asyncio.sleep(RETRY_S)


async def _from_caster(caster: Caster, relay: Relay, position: Callable[[], str]) -> None:
    wait_s = RETRY_S
    while True:
        began_s = now_s()
        try:
            await ntrip.listen(caster, position, relay.from_source)
            relay.source_fails("the caster closed the connection.")
        except ntrip.RefusedError as error:
            relay.source_fails(str(error), needs_operator=True)
            wait_s = LONGEST_RETRY_S
        except OperationError as error:
            relay.source_fails(str(error))
        except TimeoutError:
            relay.source_fails("the caster is silent.")
        except OSError as error:
            reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            relay.source_fails(f"the caster cannot be reached ({reason or 'no answer'}).")
        if now_s() - began_s > LONGEST_RETRY_S:
            wait_s = RETRY_S
        await asyncio.sleep(wait_s)
        wait_s = min(wait_s * 2, LONGEST_RETRY_S)
