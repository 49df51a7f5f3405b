"""Alarms on their way to a webhook."""

import json
import queue
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.error import HTTPError

import pytest

from skymule.controller.alarms import Alarms, _asked_pause_s
from skymule.controller.events import Event, Level


@pytest.mark.parametrize(
    ("status", "posted"),
    [*((busy, ["one", "one", "one", "two"]) for busy in (503, 408, 429)), (404, ["one", "two"])],
)
def test_a_webhook_that_is_down_is_tried_again_and_one_that_refuses_is_not(
    monkeypatch, status, posted
):
    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(statuses.pop() if statuses else 200)
            self.send_header("Retry-After", "0" if statuses else "Fri, 31 Dec 1999 23:59:59 GMT")
            self.end_headers()
            heard.put(body["text"])

    monkeypatch.setattr("skymule.controller.alarms.RETRIES_S", [0.01] * 5)
    statuses, heard, complaints = [status] * 2, queue.Queue(), []
    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        alarms = Alarms("site", [], f"http://127.0.0.1:{server.server_port}", complaints.append)
        for text in ("one", "two"):
            alarms(Event(0, Level.ALARM, text, None))
        assert [heard.get(timeout=30) for _ in posted] == posted
        alarms.close()
        server.shutdown()
    assert (len(complaints), heard.empty()) == (2, True)


@pytest.mark.parametrize(("asked", "pause_s"), [("120", 120), ("9" * 400, 3600), ("-1", 0)])
def test_the_pause_that_a_webhook_asks_for_is_kept_up_to_an_hour(asked, pause_s):
    assert _asked_pause_s(HTTPError("", 429, "", {"Retry-After": asked}, None)) == pause_s
