"""The way from the command line to a running controller that needs no disk. Only Linux has it.

An abstract socket is no file, and so has no permissions. Instead each end asks the system who the
other is. The controller obeys only its own user and root, who could store the order anyway.
"""

import contextlib
import json
import os
import select
import socket
import struct
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from skymule.controller.record.orders import Verb
from skymule.database import LOCK_NAME
from skymule.errors import InputError, OperationError, SkymuleError

_WAIT_S = 5.0
_LONGEST_BYTES = 65536
Take = Callable[[Verb, Sequence[str], Callable[[], None]], list[str]]
"""Is given the order, its aircraft, and what to call once the controller has it."""


def pass_to_controller(folder: Path, what: Verb, uavs: Sequence[str]) -> tuple[list[str], bool]:
    """What follows from it, and whether the controller responds. `OSError` if none is reached."""
    with _socket() as line:
        line.settimeout(2 * _WAIT_S)
        line.connect(_address(folder))
        # Root may give orders to any user's controller, but not to whoever has taken its name.
        if _user_of(line) not in (0, os.geteuid(), (folder / LOCK_NAME).stat().st_uid):
            raise PermissionError("it is not the controller that listens")
        line.send(json.dumps({"what": what, "uavs": list(uavs)}).encode())
        if not (said := line.recv(_LONGEST_BYTES)):
            raise ConnectionResetError("the controller hung up")
    answer = json.loads(said)
    if "refusal" in answer:
        raise (InputError if answer["is_bad_input"] else OperationError)(answer["refusal"])
    return answer["results"], answer["responding"]


@contextlib.contextmanager
def listening(folder: Path, take: Take) -> Iterator[None]:
    """In a thread of its own. Raises `OSError` if it cannot."""
    with _socket() as listener:
        listener.bind(_address(folder))
        listener.listen()
        closing = threading.Event()
        thread = threading.Thread(target=_serve, args=(listener, take, closing), daemon=True)
        thread.start()
        try:
            yield
        finally:
            closing.set()
            listener.shutdown(socket.SHUT_RDWR)
            thread.join(2 * _WAIT_S)


def _serve(listener: socket.socket, take: Take, closing: threading.Event) -> None:
    while not closing.is_set():
        try:
            with listener.accept()[0] as line:
                line.settimeout(_WAIT_S)
                if _user_of(line) in (0, os.geteuid()):
                    line.send(json.dumps(_answer(line, take)).encode())
        except (OSError, ValueError, LookupError, TypeError, RuntimeError):
            closing.wait(0.01)  # nothing that a caller does may end the listening


def _answer(line: socket.socket, take: Take) -> dict[str, object]:
    try:
        asked, taken = json.loads(line.recv(_LONGEST_BYTES)), threading.Event()
        if select.select([line], [], [], 0)[0]:
            raise ConnectionResetError("the caller has given up, and believes that it failed")
        results = take(Verb(asked["what"]), [str(name) for name in asked["uavs"]], taken.set)
    except SkymuleError as error:
        return {"refusal": str(error), "is_bad_input": isinstance(error, InputError)}
    return {"results": results, "responding": taken.wait(_WAIT_S)}


def _socket() -> socket.socket:
    if sys.platform != "linux":
        raise OSError("only Linux has abstract sockets")
    return socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)


def _address(folder: Path) -> str:
    found = folder.stat()
    return f"\0skymule-orders-{found.st_dev}-{found.st_ino}"


def _user_of(line: socket.socket) -> int:
    layout = struct.Struct("iII")
    return int(
        layout.unpack(line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, layout.size))[1]
    )
