"""The ferry's end at a cluster: it offers what the logger has written, and reports."""

import asyncio
import json
import secrets
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

from skymule.errors import InputError
from skymule.files import write_whole
from skymule.mavlink.channel import Channel
from skymule.mavlink.codec import mav
from skymule.mavlink.links import Link
from skymule.telemetry.ferry.spool import Spool
from skymule.telemetry.ferry.transfer import answer
from skymule.telemetry.ferry.wire import Op, Packet, Port, Stream
from skymule.telemetry.reports import Report

IDENTITY = 254, mav.MAV_COMP_ID_USER2
_REPORT_TO_AIRCRAFT_EVERY_S = 5.0
_U32 = 2**32 - 1


class Sink:
    """`energies_j` gives each sensor's residual energy, or nothing if that is not known.

    `key` is this cluster's own. `collect` is called to bring the spool up to date.
    """

    def __init__(
        self,
        cluster: int,
        folder: Path,
        link: Link,
        energies_j: Callable[[], Sequence[float]],
        buffer_bytes: int = 0,
        key: bytes = b"",
    ) -> None:
        self.spool = Spool(folder)
        self.collect: Callable[[], None] = lambda: None
        self._state_file, self._energies_j = folder / "sink.json", energies_j
        self._buffer_bytes, self._key = buffer_bytes, key
        self._state = {"format": 1, "cluster": cluster, "stream": secrets.randbits(32), "boot": 0}
        if self._state_file.exists():
            try:
                self._state |= json.loads(self._state_file.read_bytes())
            except (ValueError, TypeError) as error:
                raise InputError(f"{self._state_file}: is damaged: {error}.") from error
        if self._state["cluster"] != cluster:
            raise InputError(f"{folder}: holds the data of cluster {self._state['cluster']}.")
        self._count_a_boot()
        self.stream = Stream(cluster, self._state["stream"])
        self._reported_s = -_REPORT_TO_AIRCRAFT_EVERY_S
        self._port = Port(Channel(link, IDENTITY), lambda _: key)
        self._port.on_hello, self._port.on_packet = self._on_hello, self._on_packet

    async def run(self, report_every_s: float) -> NoReturn:
        while True:
            self.report()
            await asyncio.sleep(report_every_s)

    def report(self) -> None:
        self.collect()
        energies = tuple(min(round(joules * 1000), _U32) for joules in self._energies_j())
        if not energies:
            return
        if self._seq == 65535:  # signed reports must never count backwards
            self._count_a_boot()
        self._seq += 1
        self._reported_s = asyncio.get_running_loop().time()
        sizes = min(self.spool.end - self.spool.start, _U32), min(self._buffer_bytes, _U32)
        report = Report(
            self.stream.cluster, self._state["boot"], self._seq, *sizes, energies, len(energies)
        )
        for part in report.parts(self._key):
            self._port.channel.send(part.to_message())

    def _count_a_boot(self) -> None:
        self._state["boot"], self._seq = (self._state["boot"] + 1) % 65536, 0
        write_whole(self._state_file, json.dumps(self._state))

    def _on_hello(self) -> None:
        self.collect()
        self._port.send(Op.OFFER, self.stream, self.spool.start, self.spool.end)
        if asyncio.get_running_loop().time() - self._reported_s >= _REPORT_TO_AIRCRAFT_EVERY_S:
            self.report()

    def _on_packet(self, packet: Packet) -> None:
        if packet.stream == self.stream and packet.op is Op.WANT:
            answer(self._port, self.spool, packet)
        elif packet.stream == self.stream and packet.op is Op.HELD:
            self.spool.free(min(packet.numbers[0], self.spool.end))
