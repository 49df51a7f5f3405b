"""Cluster reports on the wire: in a MAVLink TUNNEL, or as one line of text.

docs/cluster-protocol.md is the specification, and skymule_report.h the same encoder in C.
"""

import binascii
import hashlib
import hmac
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

from skymule.mavlink.codec import mav

TUNNEL_TYPE = 0xD301
SENSORS_PER_PART = 24
MAX_LINE_BYTES = 3000
LINE_START = b"$SKYR,"
_VERSION = 1
_SIGNED = 0x01
_MAC_BYTES = 8
_HEADER = struct.Struct("<BBIHHIIIBB")
_LINE = re.compile(
    rb"\$(SKYR,(\d{1,3})((?:,\d{1,10}){7}),(\d{1,10}(?:;\d{1,10})*)(?:,([0-9a-fA-F]{16}))?)"
    rb"\*([0-9a-fA-F]{4})"
)


class BadReportError(ValueError):
    """Its text is the reason under which the report is counted as dropped."""


@dataclass(frozen=True)
class Report:
    """A whole report, or the part of one that starts at sensor `first`.

    `boot` counts the sink's restarts, and `seq` its reports since. `age_s` is 0 unless an
    aircraft has carried the report.
    """

    cluster: int
    boot: int
    seq: int
    data_bytes: int
    buffer_bytes: int
    residual_mj: tuple[int, ...]
    sensors: int
    first: int = 0
    age_s: int = 0
    mac: bytes = b""

    def parts(self, key: bytes = b"") -> Iterator[Self]:
        """Pieces that each fit a TUNNEL, signed if the cluster's key is given."""
        for first in range(0, self.sensors, SENSORS_PER_PART):
            energies = self.residual_mj[first : first + SENSORS_PER_PART]
            part = replace(self, first=first, residual_mj=energies, mac=b"")
            yield replace(part, mac=part._mac(key)) if key else part

    def is_signed_with(self, site_key: bytes) -> bool:
        return hmac.compare_digest(self.mac, self._mac(cluster_key(site_key, self.cluster)))

    def to_message(self) -> mav.MAVLink_tunnel_message:
        return tunnel(TUNNEL_TYPE, self._packed(signed=bool(self.mac)) + self.mac)

    def to_line(self) -> bytes:
        numbers = self.cluster, self.boot, self.seq, self.data_bytes, self.buffer_bytes
        fields = [
            _VERSION,
            *numbers,
            self.sensors,
            self.first,
            ";".join(map(str, self.residual_mj)),
        ]
        body = ",".join(map(str, ["SKYR", *fields, *filter(None, [self.mac.hex()])])).encode()
        return b"$%s*%04X\r\n" % (body, binascii.crc_hqx(body, 0xFFFF))

    @classmethod
    def from_payload(cls, payload: bytes) -> Self:
        if payload[:1] != bytes([_VERSION]):
            raise BadReportError("unknown version")
        if len(payload) < _HEADER.size:
            raise BadReportError("malformed")
        _, flags, *identity, age_s, data, buffer, sensors, first = _HEADER.unpack_from(payload)
        end = len(payload) - (_MAC_BYTES if flags & _SIGNED else 0)
        count, odd = divmod(end - _HEADER.size, 4)
        if odd or count < 1 or first + count > sensors:
            raise BadReportError("malformed")
        energies = struct.unpack_from(f"<{count}I", payload, _HEADER.size)
        cluster, boot, seq = identity
        return cls(cluster, boot, seq, data, buffer, energies, sensors, first, age_s, payload[end:])

    @classmethod
    def from_line(cls, line: bytes) -> Self:
        """Gateways may print anything after the checksum, such as the signal strength."""
        found = _LINE.match(line)
        if not found:
            raise BadReportError("malformed")
        if binascii.crc_hqx(found[1], 0xFFFF) != int(found[6], 16):
            raise BadReportError("bad checksum")
        if int(found[2]) != _VERSION:
            raise BadReportError("unknown version")
        cluster, boot, seq, data, buffer, sensors, first = map(int, found[3].split(b",")[1:])
        energies, mac = tuple(map(int, found[4].split(b";"))), binascii.unhexlify(found[5] or b"")
        part = cls(cluster, boot, seq, data, buffer, energies, sensors, first, 0, mac)
        try:
            return cls.from_payload(part._packed(signed=bool(mac)) + mac)
        except struct.error:
            raise BadReportError("malformed") from None

    def _packed(self, *, signed: bool) -> bytes:
        numbers = self.cluster, self.boot, self.seq, self.age_s, self.data_bytes, self.buffer_bytes
        head = _HEADER.pack(_VERSION, _SIGNED * signed, *numbers, self.sensors, self.first)
        return head + struct.pack(f"<{len(self.residual_mj)}I", *self.residual_mj)

    def _mac(self, key: bytes) -> bytes:
        return hmac.digest(key, self._packed(signed=True), hashlib.sha256)[:_MAC_BYTES]


def cluster_key(site_key: bytes, cluster: int) -> bytes:
    """A sink holds only its own key, so one stolen from the field speaks for no other cluster."""
    return hmac.digest(site_key, b"skymule cluster %d" % cluster, hashlib.sha256)


def tunnel(payload_type: int, payload: bytes) -> mav.MAVLink_tunnel_message:
    """Addressed to everyone, so that an autopilot forwards it to all its other ports."""
    return mav.MAVLink_tunnel_message(0, 0, payload_type, len(payload), payload.ljust(128, b"\0"))


def tunnel_payload(message: mav.MAVLink_tunnel_message) -> bytes:
    return bytes(message.payload[: message.payload_length])
