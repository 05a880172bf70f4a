"""The FastAPI application."""

import asyncio
import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware
from fastapi_offline import FastAPIOffline

from lagfilter.service.context import Service
from lagfilter.service.middleware import RequestMiddleware
from lagfilter.service.responses import openapi, problems
from lagfilter.service.routes import events, health, jobs, links, page, plots, results, streams
from lagfilter.service.sharing.shares import Shares
from lagfilter.settings import Settings
from lagfilter.solver import warm_up
from lagfilter.store.database import Database
from lagfilter.worker.announcements import Announcements
from lagfilter.worker.notifier import Notifier

_DESCRIPTION = """State estimation for stochastic systems with delays: exact for linear models, and
approximate for nonlinear ones.

Post a model and its data as a **job** and fetch the result,
or open a **stream** and feed it rows as they come.
"""


def create_app(settings: Settings) -> FastAPI:
    """Build the application: its routes, error handlers and middleware. Kernels load once it has started."""
    announcements = Announcements(settings)
    database = Database(settings.database, settings.lock_seconds, announcements.send)
    service = Service(settings, database, Notifier(settings), announcements, Shares(settings))

    def load_kernels() -> None:
        warm_up(usual_only=True)
        service.kernels_loaded.set()
        warm_up()  # the rest need not delay the start, and a worker beside us finds them in the cache

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        threading.Thread(target=load_kernels, name="kernels", daemon=True).start()
        sending = None
        if settings.webhook_hosts:
            from lagfilter.service.webhooks.sender import Sender

            sending = asyncio.create_task(Sender(service).run())
        yield
        if sending is not None:
            sending.cancel()
        service.database.close()

    app = FastAPIOffline(
        title="lagfilter",
        version=version("lagfilter"),
        description=_DESCRIPTION,
        lifespan=lifespan,
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    # Paths are matched in this order, so the busiest come first.
    for routes in (jobs, streams, results, events, plots, links, health, page):
        app.include_router(routes.router)
    problems.install(app)
    app.add_middleware(RequestMiddleware, settings=settings)
    if settings.cors_origins:  # outside our own middleware, so that a page can read errors too
        app.add_middleware(
            CORSMiddleware,
            allow_origins=settings.cors_origins,
            allow_methods=["GET", "HEAD", "POST", "DELETE"],
            allow_headers=["*"],
            expose_headers=["Location", "Retry-After", "Content-Disposition", "X-Request-ID"],
        )
    app.openapi = cache(lambda: openapi.describe(app))  # type: ignore[method-assign]
    return app
