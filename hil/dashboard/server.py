"""The live view over HTTP: the page, a stream of its states, and a place to post a fault."""

import hmac
import json
from collections.abc import Awaitable, Callable
from contextlib import aclosing, suppress
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from hil.dashboard.form import FIELDS
from hil.dashboard.scene import Scene
from hil.report.page import script, style
from hil.rig.fields import LOOPBACK

Inject = Callable[[dict[str, str]], Awaitable[dict[str, Any]]]

_STATIC = Path(__file__).parent / "static"
_MOST_POSTED_BYTES = 4096
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "img-src data:; connect-src 'self'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def application(token: str, choices: dict[str, Any], scene: Scene, inject: Inject) -> web.Application:
    page = _page(choices)

    async def get_page(_: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html", headers=_HEADERS)

    async def get_states(request: web.Request) -> web.StreamResponse:
        stream = web.StreamResponse(headers={**_HEADERS, "Content-Type": "text/event-stream"})
        with suppress(ConnectionError):
            await stream.prepare(request)
            async with aclosing(scene.watch()) as states:
                async for state in states:
                    await stream.write(f"data: {state}\n\n".encode())
        return stream

    async def post_fault(request: web.Request) -> web.Response:
        # That the rig refuses a fault is an answer like any other, and not an error of HTTP.
        return web.json_response(await inject(_form(await request.read())), headers=_HEADERS)

    app = web.Application(middlewares=[_guard(token)], client_max_size=_MOST_POSTED_BYTES)
    app.add_routes([web.get("/", get_page), web.get("/states", get_states), web.post("/faults", post_fault)])
    return app


def _guard(token: str) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site can point its own name at loopback. Any port will do, as an SSH tunnel may change it.
        if request.headers.get("Host", "").partition(":")[0] not in (LOOPBACK, "localhost"):
            raise web.HTTPForbidden(text=f"The live view answers only as {LOOPBACK} or localhost.")
        if not hmac.compare_digest(request.query.get("token", "").encode(errors="replace"), token.encode()):
            raise web.HTTPForbidden(text="Open the whole link that hil run printed; each run has a new one.")
        return await handler(request)

    return guard


def _form(body: bytes) -> dict[str, str]:
    with suppress(ValueError, RecursionError):
        form = json.loads(body)
        if isinstance(form, dict) and form.keys() <= FIELDS and all(isinstance(each, str) for each in form.values()):
            return form
    raise web.HTTPBadRequest(text=f"Expected a JSON object with text under {', '.join(sorted(FIELDS))}.")


def _page(choices: dict[str, Any]) -> str:
    ours = {kind: (_STATIC / f"live.{kind}").read_text("utf-8") for kind in ("html", "css", "js")}
    # With no "<" in it, no name can end the element that holds it.
    offered = json.dumps(choices).replace("<", "\\u003c")
    return f"""{ours["html"]}
<style>{style()}{ours["css"]}</style>
<script id="choices" type="application/json">{offered}</script>
<script>{script()}</script>
<script type="module">{ours["js"]}</script>
"""
