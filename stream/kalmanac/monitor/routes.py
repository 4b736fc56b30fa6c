"""The read-only routes. Whatever waits for the fleet's lock runs off the loop, so that probes answer."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any

import msgspec
from aiohttp import web
from prometheus_client import generate_latest

from kalmanac.config.http import HttpSettings
from kalmanac.engine.site import Site
from kalmanac.errors import KalmanacError, nearest
from kalmanac.monitor import latest, markup, metrics, page
from kalmanac.monitor.access import guard
from kalmanac.monitor.driver import Driver
from kalmanac.monitor.overview import Summary, each_site, summarise, worst_first
from kalmanac.monitor.peers import NO_ANSWER, NOT_HERE, RELAYED, Answer, Peers
from kalmanac.records import encode

METRICS_FORMAT = "text/plain; version=0.0.4; charset=utf-8"  # Which every Prometheus reads.


@dataclass(frozen=True)
class View:
    """One thing to ask of a site: how to read it, with which options, and how to write it as CSV."""

    read: Callable[..., Any]
    options: tuple[str, ...]
    to_csv: Callable[[Any], str]


VIEWS = {
    "/api/forecast": View(latest.forecast, ("series",), lambda forecast: latest.path_csv([forecast])),
    "/api/outlook": View(latest.outlook, ("series",), latest.path_csv),
    "/api/bid": View(latest.bid, ("series", "gate"), latest.bid_csv),
    "/api/alerts": View(latest.alerts, (), latest.alerts_csv),
}


def application(driver: Driver, settings: HttpSettings) -> web.Application:
    routes = Routes(driver, settings)
    app = web.Application(middlewares=[guard(settings)])
    app.cleanup_ctx.append(routes.connect)
    app.router.add_get("/", routes.page)
    app.router.add_get("/panel", routes.panel)
    app.router.add_get("/healthz", partial(_probe, driver.why_dead))
    app.router.add_get("/readyz", partial(_probe, driver.why_unready))
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get("/api/sites", routes.sites)
    for path in VIEWS:
        app.router.add_get(path, routes.view)
        app.router.add_get(f"{path}.csv", routes.view)
    for name, file in markup.ASSETS.items():
        app.router.add_get(f"/static/{name}", partial(_asset, file))
    return app


class Routes:
    def __init__(self, driver: Driver, settings: HttpSettings) -> None:
        self.driver = driver
        self.settings = settings
        self.registry = metrics.registry(driver)

    async def connect(self, _: web.Application) -> AsyncIterator[None]:
        self.peers = Peers(self.settings.token)
        yield
        await self.peers.close()

    async def metrics(self, _: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, self.registry)
        return web.Response(body=body, headers={"Content-Type": METRICS_FORMAT})

    async def page(self, request: web.Request) -> web.Response:
        summaries, faults = await self._survey(request)
        chosen = request.query.get("site") or next((summary.site for summary in summaries), None)
        panel = None
        if chosen is not None:
            answer = await self._ask_site(request, "/panel", {"site": chosen}, _panel)
            if answer.status == HTTPStatus.OK:
                panel = answer.body.decode()
            else:
                faults.append(answer.body.decode(errors="replace"))
        html = await asyncio.to_thread(
            page.live, summaries, chosen, panel, faults, request.query.get("find", "")
        )
        return web.Response(text=html, content_type="text/html")

    async def panel(self, request: web.Request) -> web.Response:
        """One site's part of the page, for another worker to show."""
        return _respond(await self._ask_site(request, request.path, _query(request, ()), _panel))

    async def sites(self, request: web.Request) -> web.Response:
        return _respond(Answer(encode(await self._survey_all(request)), "application/json"))

    async def view(self, request: web.Request) -> web.Response:
        view = VIEWS[request.path.removesuffix(".csv")]

        def write(value: object) -> Answer:
            if request.path.endswith(".csv"):
                return Answer(view.to_csv(value).encode(), "text/csv")
            return Answer(encode(value), "application/json")

        if view.read is latest.alerts and not request.query:
            return _respond(
                write([alert for site in await self._survey_all(request) for alert in site.firing])
            )
        query = _query(request, view.options)
        options = {name: query.get(name) for name in view.options}
        answer = await self._ask_site(
            request, request.path, query, lambda site: write(view.read(site, **options))
        )
        return _respond(answer)

    async def _survey(self, request: web.Request) -> tuple[list[Summary], list[str]]:
        """The sites of every worker, and a sentence for each worker whose sites may be missing."""
        summaries = await asyncio.to_thread(each_site, self.driver.fleet, summarise)
        faults = [unready] if (unready := self._why_unready()) else []
        peers = [] if RELAYED in request.headers else self.driver.peers()
        for peer, answer in (await self.peers.ask_all(peers, "/api/sites")).items():
            try:
                summaries += msgspec.json.decode(answer.body, type=list[Summary])
            except msgspec.DecodeError:
                cause = answer.body[:200].decode(errors="replace")
                faults.append(f"The sites of {peer} are missing: {cause}")
        return worst_first(summaries), faults

    async def _survey_all(self, request: web.Request) -> list[Summary]:
        """A program cannot see a warning, so it gets every site or none."""
        summaries, faults = await self._survey(request)
        if faults:
            raise web.HTTPServiceUnavailable(text="\n".join(faults))
        return summaries

    async def _ask_site(
        self, request: web.Request, path: str, query: Mapping[str, str], read: Callable[[Site], Answer]
    ) -> Answer:
        """The answer of whichever worker holds a site. It is unknown only if every worker says so."""
        name = query["site"]
        own = await asyncio.to_thread(self._ask_own, name, read)
        if own.is_from_holder or RELAYED in request.headers:
            return own
        for answer in [*await self.peers.ask_holder(self.driver.peers(), path, query), own]:
            if answer.is_from_holder:
                return answer
            if answer.status != NOT_HERE:
                cause = answer.body[:200].decode(errors="replace")
                return Answer.refusal(NO_ANSWER, f"The site {name!r} cannot be reached now: {cause}")
        return Answer.refusal(HTTPStatus.NOT_FOUND, f"There is no site {name!r}. /api/sites lists them.")

    def _ask_own(self, name: str, read: Callable[[Site], Answer]) -> Answer:
        with self.driver.fleet.lock:
            if site := self.driver.fleet.sites.get(name):
                try:
                    return read(site)
                except KalmanacError as error:
                    return Answer.refusal(HTTPStatus.NOT_FOUND, str(error))
        unready = self._why_unready()
        return Answer.refusal(NO_ANSWER, unready) if unready else Answer(b"", status=NOT_HERE)

    def _why_unready(self) -> str | None:
        reason = self.driver.why_unready()
        return reason and f"A worker is not ready: {reason.rstrip('.')}."


def _query(request: web.Request, options: tuple[str, ...]) -> dict[str, str]:
    """Checked, because a misspelt `series=price` would be answered with demand."""
    names = ("site", *options)
    for name in request.query:
        if name not in names:
            raise web.HTTPBadRequest(text=f"There is no parameter {name!r}. {nearest(name, names)}")
        if len(request.query.getall(name)) > 1:
            raise web.HTTPBadRequest(text=f"`{name}` is given twice. Ask for one at a time.")
    if "site" not in request.query:
        raise web.HTTPBadRequest(text="Name a site with ?site=NAME. /api/sites lists them.")
    return dict(request.query)


def _panel(site: Site) -> Answer:
    return Answer(page.panel(site).encode(), "text/html")


def _respond(answer: Answer) -> web.Response:
    return web.Response(
        body=answer.body, status=answer.status, content_type=answer.content_type, charset="utf-8"
    )


async def _probe(why_not: Callable[[], str | None], _: web.Request) -> web.Response:
    reason = why_not()
    return web.Response(
        text=reason or "ok", status=HTTPStatus.SERVICE_UNAVAILABLE if reason else HTTPStatus.OK
    )


async def _asset(file: Path, _: web.Request) -> web.FileResponse:
    return web.FileResponse(file)
