"""Links, spelled as MAVProxy users spell them."""

import re
from dataclasses import dataclass
from typing import Literal, cast

from skymule.errors import InputError

Scheme = Literal["udpin", "udpout", "tcp", "tcpin"]
DEFAULT_BAUD = 57600
_SPELLINGS = "/dev/ttyUSB0,57600, COM3, udpin:HOST:PORT, udpout:HOST:PORT or tcp:HOST:PORT"


@dataclass(frozen=True)
class SerialAddress:
    device: str
    baud: int = DEFAULT_BAUD

    def __str__(self) -> str:
        return f"{self.device},{self.baud}"


@dataclass(frozen=True)
class SocketAddress:
    scheme: Scheme
    host: str
    port: int

    def __str__(self) -> str:
        return f"{self.scheme}:{self.host}:{self.port}"


Address = SerialAddress | SocketAddress


def parse_address(text: str) -> Address:
    spelled = text.strip()
    if socket := re.fullmatch(r"(?i)(udp|udpin|udpout|tcp|tcpin):([^/\s]+):(\d{1,5})", spelled):
        scheme, host, port = socket[1].lower(), socket[2].strip("[]"), int(socket[3])
        if 0 < port < 65536:
            return SocketAddress(cast(Scheme, "udpin" if scheme == "udp" else scheme), host, port)
    # A device's path may hold colons (/dev/serial/by-path/...), so only its start is looked at.
    elif port_name := re.fullmatch(r"(?i)([/.\\][^,]+?|COM\d+)\s*(?:,\s*([1-9]\d{1,6}))?", spelled):
        return SerialAddress(port_name[1], int(port_name[2] or DEFAULT_BAUD))
    raise InputError(f"link {text!r} is not understood. Write it as {_SPELLINGS}.")
