"""Serves the application from a thread of its own, so that it answers however busy the driver is."""

import asyncio
import ipaddress
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from threading import Thread

from aiohttp import web

from kalmanac.config.http import HttpSettings
from kalmanac.errors import KalmanacError
from kalmanac.monitor.driver import Driver
from kalmanac.monitor.routes import application

log = logging.getLogger(__name__)

SHUTDOWN_SECONDS = 1.0  # Every route only reads, so a request cut short loses nothing.


@contextmanager
def serve(driver: Driver, settings: HttpSettings) -> Iterator[str]:
    """Serve the page, the API and the metrics while the block runs. Yields the URL."""
    runner = web.AppRunner(application(driver, settings), access_log=None, shutdown_timeout=SHUTDOWN_SECONDS)
    with _background_loop() as loop, ExitStack() as stack:
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result())
        port = asyncio.run_coroutine_threadsafe(_listen(runner, settings), loop).result()
        yield settings.advertised(port)


@contextmanager
def _background_loop() -> Iterator[asyncio.AbstractEventLoop]:
    loop = asyncio.new_event_loop()
    thread = Thread(target=loop.run_forever, name="kalmanac-http", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _listen(runner: web.AppRunner, settings: HttpSettings) -> int:
    await runner.setup()
    try:
        await web.TCPSite(runner, settings.host, settings.port).start()
    except OSError as error:
        raise KalmanacError(
            f"cannot listen on {settings.host}, port {settings.port}: {error.strerror}. Set `port` or `host` "
            "under [http], or KALMANAC_HTTP_PORT; port 0 picks a free one."
        ) from None
    address, port, *_ = runner.addresses[0]
    if settings.token is None and not ipaddress.ip_address(address).is_loopback:
        log.warning("Anyone who can reach port %d can read the bids. Set KALMANAC_HTTP_TOKEN.", port)
    return int(port)
