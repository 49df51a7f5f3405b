"""Takes a recall, a pause or a landing that whoever gave it could not store."""

import asyncio
import contextlib
from collections.abc import Callable, Sequence
from functools import partial

from skymule.controller.events import Events, Level
from skymule.controller.record.orders import (
    Order,
    UntimelyError,
    Verb,
    after_order,
    consequence,
    refuse_untimely,
    write_order,
)
from skymule.controller.record.requests import orders_in_force
from skymule.controller.record.writer import Writer
from skymule.errors import InputError
from skymule.site.model import Site

URGENT = Verb.RECALL, Verb.PAUSE, Verb.LAND
NOT_STORED = "It could NOT be stored, so a restart forgets it unless the disk works again first."


class UrgentOrders:
    """They count at once, and are written as soon as the database can be."""

    def __init__(self, writer: Writer, events: Events) -> None:
        self._writer, self._events = writer, events
        self._loop = asyncio.get_running_loop()

    def take(
        self,
        site: Site,
        what: Verb,
        uavs: Sequence[str],
        source: str,
        on_taken: Callable[[], None] = lambda: None,
    ) -> list[str]:
        """From any thread. Returns what follows from each order, as `give` does."""
        if what not in URGENT:
            raise InputError(f"{what} needs the database.")
        standing = self._writer.last_standing
        orders = orders_in_force(standing, site, what, uavs)
        for order in orders:
            refuse_untimely(order, standing)
        self._loop.call_soon_threadsafe(self._follow, orders, source, on_taken)
        return [consequence(order, standing) for order in orders]

    def _follow(self, orders: Sequence[Order], source: str, on_taken: Callable[[], None]) -> None:
        writer, unix_s = self._writer, self._events.clock()
        for order in orders:
            with contextlib.suppress(UntimelyError), writer.together():  # it has landed meanwhile
                write_order(writer.write, writer.standing, order, source, unix_s)
                writer.foresee(partial(after_order, order=order, unix_s=unix_s))
                self._events.tell(Level.INFO, f"From {source}: {order}.", order.uav)
        on_taken()
