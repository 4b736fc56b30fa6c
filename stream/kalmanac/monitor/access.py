"""Who may read, and what a browser may do with the answer."""

import base64
import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from kalmanac.config.http import HttpSettings

PROBES = ("/healthz", "/readyz")  # They hold no data, and orchestrators seldom carry credentials.

HEADERS = {
    # Plotly styles its charts inline, but no script runs unless it is one of this server's files.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}


def guard(settings: HttpSettings) -> Middleware:
    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in PROBES:
            if settings.token is not None:
                _check_token(request, settings.token)
            elif _is_loopback(settings.host):
                _check_host(request, settings)
        response = await handler(request)
        response.headers.update(HEADERS)
        response.headers.setdefault(hdrs.CACHE_CONTROL, "no-cache")
        return response

    return check


def _check_token(request: web.Request, token: str) -> None:
    """A browser cannot be told to send a bearer token, so it may give the token as a password."""
    scheme, _, credentials = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    offered = credentials.strip().encode(errors="replace")
    if scheme.lower() == "basic":
        try:
            offered = base64.b64decode(offered).partition(b":")[2]
        except ValueError:
            offered = b""
    if not hmac.compare_digest(offered, token.encode()):
        raise web.HTTPUnauthorized(
            text="Send the header `Authorization: Bearer TOKEN`, or give the token as the password.",
            headers=[(hdrs.WWW_AUTHENTICATE, f'{kind} realm="kalmanac"') for kind in ("Basic", "Bearer")],
        )


def _check_host(request: web.Request, settings: HttpSettings) -> None:
    """Loopback alone does not keep out a web site that points its own name at 127.0.0.1."""
    name = request.url.host or ""
    if not _is_loopback(name) and name != urlsplit(settings.advertised()).hostname:
        raise web.HTTPForbidden(
            text=f"This server is not known as {name!r}. Behind a proxy, set `url` or `token` under [http]."
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
