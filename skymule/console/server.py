"""Serves a view from a thread of its own. It can command aircraft, so it trusts no request."""

import asyncio
import contextlib
import ipaddress
import math
import re
import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterator
from datetime import date
from typing import Annotated
from urllib.parse import urlsplit

import uvicorn
from fastapi import Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import Field
from starlette.requests import ClientDisconnect

from skymule.console.access import Access
from skymule.console.live import LiveView
from skymule.console.order_requests import OrderRequest
from skymule.console.view import STATIC, View
from skymule.console.web import Web
from skymule.controller.record.orders import UntimelyError, Verb
from skymule.controller.record.requests import LANDING_WARNING, UnknownNameError
from skymule.errors import InputError, OperationError, SkymuleError

DEFAULT_ADDRESS = "127.0.0.1", 8600
_LAST_LOOK_S = 2.0
"""For a program that polls the API to see how the run ended."""
_PAGE_GONE_S = 15.0
_LONGEST_FAREWELL_S = 60.0
_BODY_WAIT_S = 3.0
_LONGEST_BODY_BYTES = 16_384
_AlarmId = Annotated[int, Field(ge=0, lt=2**63)]
_STATUS_CODES = (
    (UnknownNameError, 404),
    (InputError, 422),
    (UntimelyError, 409),
    (SkymuleError, 503),
)


class _Pages:
    """The open pages. A run that is over waits until each has fetched its end, or gone silent."""

    def __init__(self) -> None:
        self._heard_s: dict[str, float] = {}

    def hear(self, page: str) -> None:
        self._heard_s = self._open() | {page: time.monotonic()}

    def leave(self, page: str) -> None:
        self._heard_s = {name: at_s for name, at_s in self._open().items() if name != page}

    def see_off(self) -> None:
        deadline_s = time.monotonic() + _LONGEST_FAREWELL_S
        time.sleep(_LAST_LOOK_S)
        while self._open() and time.monotonic() < deadline_s:
            time.sleep(0.05)

    def _open(self) -> dict[str, float]:
        since_s = time.monotonic() - _PAGE_GONE_S
        return {page: at_s for page, at_s in self._heard_s.items() if at_s > since_s}


@contextlib.contextmanager
def serving(view: View, web: Web, access: Access | None = None) -> Iterator[str]:
    """Gives the page's address, with the token in its fragment, which browsers never send on.

    The port that it finds by itself is noted in `access`.
    """
    access, pages = access or Access(), _Pages()
    with _listen(web.address, access.port) as listener:
        host, port = listener.getsockname()[:2]
        if web.address is None:
            access.port = port
        names = {"localhost", (web.address or "").rpartition(":")[0].lower()} - {""}
        app = _app(view, access, names, web.tiles, pages)
        server = uvicorn.Server(
            uvicorn.Config(
                app, log_level="error", lifespan="off", ws="none", timeout_graceful_shutdown=1
            )
        )
        thread = threading.Thread(
            target=server.run, args=([listener],), name="console", daemon=True
        )
        thread.start()
        try:
            shown = (
                "127.0.0.1"
                if ipaddress.ip_address(host).is_unspecified
                else f"[{host}]"
                if ":" in host
                else host
            )
            yield f"http://{shown}:{port}/#{access.token}"
            if isinstance(view, LiveView) and view.is_over:
                pages.see_off()
        finally:
            server.should_exit = True
            thread.join(3)


def _listen(address: str | None, last_port: int | None) -> socket.socket:
    if address is None:
        for port in filter(None, (last_port, DEFAULT_ADDRESS[1])):
            with contextlib.suppress(OSError):
                return socket.create_server((DEFAULT_ADDRESS[0], port))
        address = f"{DEFAULT_ADDRESS[0]}:0"
    found = re.fullmatch(r"\[?(.+?)\]?:(\d{1,5})", address)
    if not found or int(found[2]) > 65535:
        raise InputError(f"the console's address {address!r} is not like 127.0.0.1:8600.")
    try:
        family = socket.AF_INET6 if ":" in found[1] else socket.AF_INET
        return socket.create_server((found[1], int(found[2])), family=family)
    except OSError as error:
        raise OperationError(
            f"the console cannot listen on {address}: {error.strerror}."
        ) from error


def _bears(request: Request, token: str) -> bool:
    offered = request.headers.get("authorization", "").encode()
    return secrets.compare_digest(offered, f"Bearer {token}".encode())


def _refusal(request: Request, access: Access, names: set[str]) -> tuple[int, str] | None:
    host = request.headers.get("host", "")
    name = re.sub(r":\d+$", "", host).strip("[]").lower()
    try:  # a page elsewhere can point its own name at this machine, but never a bare address
        ipaddress.ip_address(name)
    except ValueError:
        if name not in names:
            return 403, "unknown Host"
    if request.headers.get("origin", f"http://{host}") != f"http://{host}":
        return 403, "foreign Origin"
    path = request.scope["path"]
    if not path.startswith("/api") or _bears(request, access.token):
        return None
    if not _bears(request, access.watching_token):
        return 401, "the token is missing or wrong"
    if request.method != "GET" and path != "/api/leave":
        return 403, "this address can only watch"
    return None


def _policy(tiles: str | None) -> str:
    parts = urlsplit((tiles or "").replace("{s}", "*"))
    if tiles and not (
        parts.scheme in ("http", "https") and re.fullmatch(r"[\w.*:-]+", parts.netloc, re.ASCII)
    ):
        raise InputError(f"tiles {tiles!r} is not like https://HOST/{{z}}/{{x}}/{{y}}.png.")
    source = f" {parts.scheme}://{parts.netloc}" if tiles else ""
    return f"default-src 'self'; img-src 'self' data:{source}; frame-ancestors 'none'"


async def _body_of(request: Request) -> bytes | None:
    """Nothing if it is long, slow or cut off, none of which may keep a recall from being obeyed."""
    body, headers = b"", request.headers
    if headers.get("content-length", "0") == "0" and "transfer-encoding" not in headers:
        return body
    try:
        async with asyncio.timeout(_BODY_WAIT_S):
            async for chunk in request.stream():
                if len(body := body + chunk) > _LONGEST_BODY_BYTES:
                    return None
    except (TimeoutError, ClientDisconnect):
        return None
    return body


async def _order_request(request: Request) -> OrderRequest:
    what = request.scope["path"].rpartition("/")[2]
    return OrderRequest(what, request.query_params.multi_items(), await _body_of(request))


_Asked = Annotated[OrderRequest, Depends(_order_request)]


def _app(view: View, access: Access, names: set[str], tiles: str | None, pages: _Pages) -> FastAPI:
    app, policy = FastAPI(openapi_url=None), _policy(tiles)

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        refusal = _refusal(request, access, names)
        response = (
            JSONResponse({"detail": refusal[1]}, refusal[0]) if refusal else await answer(request)
        )
        response.headers.update(
            {
                "Content-Security-Policy": policy,
                "X-Content-Type-Options": "nosniff",
                "Cache-Control": "no-store",
            }
        )
        return response

    @app.exception_handler(KeyError)
    async def unknown(request: Request, error: KeyError) -> Response:
        return JSONResponse({"detail": f"there is no {error}"}, 404)

    @app.get("/api/scene")
    async def scene(request: Request) -> Response:
        own = {"tiles": tiles, "watch_only": not _bears(request, access.token)}
        return JSONResponse(view.scene | own)

    @app.get("/api/state")
    async def state(at: float | None = None, page: str | None = None) -> Response:
        if page:
            pages.hear(page)
        time_s = at if at is not None and math.isfinite(at) else None
        return JSONResponse(await asyncio.to_thread(view.state, time_s))

    @app.get("/api/routes")
    async def routes() -> Response:
        return JSONResponse(view.routes())

    @app.get("/api/profile")
    async def profile(sortie: int) -> Response:
        return JSONResponse(view.profile(sortie))

    @app.post("/api/leave")
    async def leave(page: str) -> dict[str, str]:
        pages.leave(page)
        return {"left": page}

    def live() -> LiveView:
        if not isinstance(view, LiveView):
            raise HTTPException(409, "this is not a live run")
        return view

    @app.exception_handler(SkymuleError)
    async def refused(request: Request, error: SkymuleError) -> Response:
        code = next(code for kind, code in _STATUS_CODES if isinstance(error, kind))
        return JSONResponse({"detail": str(error).rstrip(".")}, code)

    # These wait for the database, so they are not coroutines, and get a thread each.
    @app.get("/api/status")
    def status(events: Annotated[int, Query(ge=0, le=10_000)] = 0) -> Response:
        return JSONResponse(live().status(events))

    @app.get("/api/readings")
    def readings(
        cluster: str, days: Annotated[float | None, Query(gt=0, le=36_500)] = None
    ) -> Response:
        rows = live().readings(cluster, days) if days else view.run_state.readings(cluster)
        return JSONResponse(rows)

    @app.get("/api/days")
    def days() -> Response:
        return JSONResponse(live().days())

    @app.get("/api/sorties")
    def sorties(day: Annotated[date, Query(ge=date(1970, 1, 1), lt=date(9999, 1, 1))]) -> Response:
        return JSONResponse(live().sorties_on(day))

    @app.post("/api/acknowledge", status_code=202)
    def acknowledge(alarm: Annotated[list[_AlarmId], Query()], asked: _Asked) -> dict[str, object]:
        asked.check(live().names)
        return {"accepted": "acknowledge", "results": [live().acknowledge(alarm)]}

    @app.post("/api/approve", status_code=202)
    async def approve(asked: _Asked) -> dict[str, str]:
        asked.check(live().names)
        live().approve()
        return {"accepted": "approve"}

    @app.post("/api/{what}", status_code=202)
    def order(what: Verb, asked: _Asked) -> dict[str, object]:
        remarks, uavs = asked.check(live().names), asked.values("uav")
        if what is Verb.LAND and uavs and not asked.flag("confirm"):
            raise HTTPException(409, f"{uavs[0]} {LANDING_WARNING} To go ahead, add confirm=true")
        results = live().order(what, uavs, asked.value("cluster"), asked.flag("new_battery"))
        return {"accepted": what, "results": results + remarks, "responding": live().is_responding}

    app.mount("/", StaticFiles(directory=STATIC, html=True))
    return app
