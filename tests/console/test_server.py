import http.client
import json
import re
import socket
from urllib.parse import urlsplit

import pytest

from skymule.console.access import Access
from skymule.controller.record.orders import Verb
from tests.ports import read_until, running, soon
from tests.sites import cluster, site, write_site


def console(folder, *options):
    site_file = write_site(folder / "site.toml", site([cluster("a", 0, 200)]))
    return running(
        "run",
        site_file,
        "--sim",
        "--web",
        "--web-address",
        "127.0.0.1:0",
        "-o",
        folder / "run",
        *options,
    )


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with console(tmp_path_factory.mktemp("console"), "--speedup", 0.2, "--forever") as process:
        yield urlsplit(read_until(process, "The console is at").split()[-1])


def request(url, method, path, body=None, **headers):
    connection = http.client.HTTPConnection(url.hostname, url.port, timeout=30)
    headers = {"Authorization": f"Bearer {url.fragment}"} | headers
    connection.request(
        method, path, body, {name: value for name, value in headers.items() if value}
    )
    with connection.getresponse() as response:
        return response.status, response.read()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Authorization": None}, 401),
        ({"Authorization": "Bearer guess"}, 401),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 403),
    ],
)
def test_an_order_without_the_token_or_from_elsewhere_is_refused(url, headers, status):
    assert request(url, "POST", "/api/hold", **headers)[0] == status
    assert request(url, "GET", "/api/state", **headers)[0] == status
    assert json.loads(request(url, "GET", "/api/state")[1])["controls"]["held"] is False


def test_the_watching_address_gives_no_order_and_never_sees_the_other(url):
    watcher = url._replace(fragment=Access(url.fragment).watching_token)
    for what in (*Verb, "approve", "acknowledge"):
        query = "uav=uav1&confirm=true&alarm=1"
        assert request(watcher, "POST", f"/api/{what}?{query}")[0] == 403
    for path in ("scene", "state", "status?events=100", "routes", "days"):
        status, body = request(watcher, "GET", f"/api/{path}")
        assert (status, url.fragment.encode() in body) == (200, False)
    assert json.loads(request(watcher, "GET", "/api/state")[1])["controls"]["held"] is False


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("POST", "/api/resume", 202),
        ("POST", "/api/recall?uav=nobody", 404),
        ("POST", "/api/approve", 409),
        ("POST", "/api/skip?cluster=nowhere", 404),
        ("POST", "/api/ground", 422),
        ("POST", "/api/land", 422),
        ("POST", "/api/pause?uav=uav1", 409),
        ("POST", "/api/launch", 422),
        ("GET", "/api/recall", 404),
        ("GET", "/api/profile?sortie=99", 404),
        ("GET", "/api/state?at=nan", 200),
        ("GET", "/../server.py", 404),
        ("GET", "/console.key", 404),
        ("GET", "/api/sorties?day=2026-02-28", 200),
        ("GET", "/api/sorties?day=2026-02-30", 422),
        ("GET", "/api/sorties?day=9999-12-31", 422),
        ("GET", "/api/readings?cluster=a&days=7", 200),
        ("GET", "/api/readings?cluster=a&days=nan", 422),
        ("GET", "/api/readings?cluster=nowhere&days=7", 404),
        ("POST", "/api/acknowledge", 422),
        ("POST", "/api/acknowledge?alarm=99999999999999999999", 422),
    ],
)
def test_answers(url, method, path, status):
    assert request(url, method, path)[0] == status


def test_an_order_is_in_the_status_by_the_time_it_is_answered(url):
    def aircraft():
        return json.loads(request(url, "GET", "/api/status")[1])["aircraft"][0]

    assert request(url, "POST", "/api/send?cluster=a&uav=uav1")[0] == 202
    assert b"confirm=true" in request(url, "POST", "/api/land?uav=uav1")[1]
    assert request(url, "POST", "/api/ground?uav=uav1")[0] == 202
    assert aircraft()["grounded"] == "taken out of service by the operator"
    request(url, "POST", "/api/release?uav=uav1")
    assert aircraft()["grounded"] is None


def is_held(url):
    return json.loads(request(url, "GET", "/api/status")[1])["held"]


@pytest.mark.parametrize(
    ("path", "body"),
    [
        ("resume", '{"uav": "uav1"}'),
        ("resume", '{"only": ["UAV1"]}'),
        ("resume", '{"uav": "uav1"}'.encode("utf-16")),
        ("resume", "uav=uav7"),
        ("resume", "uav1"),
        pytest.param("resume", " " * 20_000 + '{"uav": "uav1"}', id="a long body"),
        ("resume?uva=seven", None),
        ("resume?UAV=seven", None),
        ("resume?aircraft=7", None),
        ("resume?which=uav1", None),
        ("resume?uav1", None),
        ("resume?cluster=a", None),
        ("approve?uav=uav1", None),
        ("release?uav=uav1&newbattery=true", None),
        ("release?uav=uav1", '{"new_battery": true}'),
        ("release?uav=uav1&new_battery=perhaps", None),
        ("release?uav=uav2&uav=uav1", None),
        ("send?cluster=a&by=uav1", None),
        ("acknowledge?alarm=1&alarms=2", None),
    ],
)
def test_an_order_is_refused_if_a_part_that_matters_would_go_unread(url, path, body):
    request(url, "POST", "/api/hold")
    assert (request(url, "POST", f"/api/{path}", body)[0], is_held(url)) == (422, True)
    request(url, "POST", "/api/resume")


@pytest.mark.parametrize(
    ("query", "body"),
    [
        ("", "{}"),
        ("", "null"),
        ("", '{"uav": null, "reason": "the wind has dropped"}'),
        ("?_=1766194369", ""),
        ("?t=0.53&cachebuster=x7f&nonce=1&uuid=2", None),
    ],
)
def test_what_programs_add_to_an_order_does_no_harm(url, query, body):
    for what, held in ("hold", True), ("resume", False):
        assert (request(url, "POST", f"/api/{what}{query}", body)[0], is_held(url)) == (202, held)


@pytest.mark.parametrize(
    ("path", "body", "said"),
    [
        ("hold?uav=uav1&cluster=a", None, "Launches are held.*does not read the key 'uav'"),
        ("recall?cluster=a&confirm=maybe", None, "uav1 is grounded.*does not read the key"),
        ("recall", '{"uav": "uav1"}', "uav1 is grounded.*does not read the request's body"),
        pytest.param("recall", "[" * 9000, "uav1 is grounded", id="a deep body"),
    ],
)
def test_an_order_to_stop_is_obeyed_whatever_comes_with_it(url, path, body, said):
    status, answer = request(url, "POST", f"/api/{path}", body)
    assert status == 202
    assert re.search(said, " ".join(json.loads(answer)["results"]))
    request(url, "POST", "/api/resume")
    request(url, "POST", "/api/release?uav=uav1")


def test_an_order_to_stop_is_obeyed_though_its_sender_hangs_up(url):
    with socket.create_connection((url.hostname, url.port)) as hasty:
        head = f"Host: 127.0.0.1\r\nAuthorization: Bearer {url.fragment}\r\nContent-Length: 2"
        hasty.sendall(f"POST /api/hold HTTP/1.1\r\n{head}\r\n\r\n".encode())
    soon(lambda: is_held(url))
    request(url, "POST", "/api/resume")


def test_browsers_that_hang_do_not_delay_the_run(tmp_path):
    with console(tmp_path, "--speedup", 200) as process:
        url = urlsplit(read_until(process, "The console is at").split()[-1])
        with (
            socket.create_connection((url.hostname, url.port)) as mute,
            socket.create_connection((url.hostname, url.port)) as deaf,
        ):
            mute.sendall(b"GET / HT")
            deaf.sendall(b"GET /vendor/leaflet.js HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n" * 200)
            read_until(process, "1 of 1 clusters are charged")
            assert process.wait(30) == 0
