"""Passes alarms to a command or a webhook, without ever delaying the controller."""

import json
import queue
import subprocess
import threading
import urllib.request
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from http import HTTPStatus
from http.client import HTTPException
from urllib.error import HTTPError

from skymule.controller.events import Event, Level
from skymule.errors import InputError

_TIMEOUT_S = 15.0
_BACKLOG = 200
RETRIES_S = (10, 30, 120, *[600] * 144)
Send = Callable[[bytes], None]
FAILURES = OSError, ValueError, HTTPException, subprocess.SubprocessError
_LONGEST_PAUSE_S = 3600.0


def alarm_json(site: str, event: Event) -> bytes:
    """The command's standard input, and the body of a POST."""
    time = datetime.fromtimestamp(event.unix_s, UTC).isoformat(timespec="seconds")
    alarm = {"time": time, "site": site, "uav": event.uav, "text": event.text}
    alarm |= {"kind": "summary"} if event.level is Level.SUMMARY else {}
    return json.dumps(alarm).encode()


def senders(command: Sequence[str], webhook: str | None) -> dict[str, Send]:
    """Of the channels that are given. Each blocks, and raises one of `FAILURES`."""
    if webhook and not webhook.startswith(("http://", "https://")):
        raise InputError(f"the alarm webhook {webhook!r} must start with http:// or https://.")
    given: dict[str, Send] = {"command": partial(_run, command)} if command else {}
    return given | ({"webhook": partial(_post, webhook)} if webhook else {})


def is_refusal(error: Exception) -> bool:
    """Whether a webhook has said that trying again is of no use."""
    passing = HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS
    return isinstance(error, HTTPError) and error.code < 500 and error.code not in passing


class Alarms:
    def __init__(
        self,
        site: str,
        command: Sequence[str],
        webhook: str | None,
        complain: Callable[[str], None],
    ) -> None:
        self._site, self._complain, self._closing = site, complain, threading.Event()
        channels = senders(command, webhook)
        # Each channel has its own queue, so that one that is down does not delay the other.
        self._queues = {name: queue.Queue[bytes | None]() for name in channels}
        self._senders = [
            threading.Thread(target=self._deliver, args=each, name="alarms", daemon=True)
            for each in channels.items()
        ]
        for sender in self._senders:
            sender.start()

    def __call__(self, event: Event) -> None:
        if event.level in (Level.ALARM, Level.SUMMARY):
            for waiting in self._queues.values():
                if waiting.qsize() < _BACKLOG:
                    waiting.put(alarm_json(self._site, event))

    def close(self) -> None:
        """Give the last alarms time to go out."""
        self._closing.set()
        for waiting in self._queues.values():
            waiting.put(None)
        for sender in self._senders:
            sender.join(_TIMEOUT_S)

    def _deliver(self, name: str, send: Send) -> None:
        """An alarm is raised only once, so it waits for a network that is down."""
        while (body := self._queues[name].get()) is not None:
            for pause_s in RETRIES_S:
                try:
                    send(body)
                    break
                except FAILURES as error:
                    self._complain(f"The alarm {name} failed: {error}.")
                    if name == "command" or is_refusal(error):
                        break
                    if self._closing.wait(max(pause_s, _asked_pause_s(error))):
                        break


def _asked_pause_s(error: Exception) -> float:
    """Retry-After may also be a date, for which the usual pause stands in."""
    asked = error.headers.get("Retry-After", "").strip() if isinstance(error, HTTPError) else ""
    return min(float(asked), _LONGEST_PAUSE_S) if asked.isdecimal() else 0.0


def _run(command: Sequence[str], body: bytes) -> None:
    subprocess.run(command, input=body, stdout=subprocess.DEVNULL, timeout=_TIMEOUT_S, check=True)


def _post(webhook: str, body: bytes) -> None:
    request = urllib.request.Request(webhook, body, {"Content-Type": "application/json"})
    urllib.request.urlopen(request, timeout=_TIMEOUT_S).close()
