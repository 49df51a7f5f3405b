"""Offers a simulation on the site's own links, for any ground station."""

import contextlib
from collections.abc import AsyncIterator

from skymule.mavlink.address import Address, Scheme, SerialAddress, SocketAddress
from skymule.mavlink.links import Link, link_to
from skymule.sitl.radio import join
from skymule.sitl.simulation import Simulation
from skymule.sitl.terminal import Terminal

_OTHER_END: dict[Scheme, Scheme] = {
    "udpin": "udpout",
    "udpout": "udpin",
    "tcp": "tcpin",
    "tcpin": "tcp",
}


@contextlib.asynccontextmanager
async def serving(simulation: Simulation) -> AsyncIterator[dict[Address, str]]:
    """Gives, for each of the site's links, what a ground station must open to be on it.

    That is the link itself, except that a serial port is replaced by a pseudo-terminal.
    """
    async with contextlib.AsyncExitStack() as stack:
        spellings = {}
        for address, radio in simulation.radios.items():
            link = await stack.enter_async_context(_other_end(address))
            join(link, radio.ground)
            serial = isinstance(address, SerialAddress)
            spellings[address] = link.name if serial else str(address)
        yield spellings


def _other_end(address: Address) -> Link:
    if isinstance(address, SerialAddress):
        return Terminal()
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address.host, address.host)
    return link_to(SocketAddress(_OTHER_END[address.scheme], host, address.port))
