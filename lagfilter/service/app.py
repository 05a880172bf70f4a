"""The FastAPI application."""

import threading
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import cache
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from lagfilter.service.context import Service
from lagfilter.service.middleware import RequestMiddleware
from lagfilter.service.responses import openapi, problems
from lagfilter.service.routes import events, health, jobs, page, plots, results, streams
from lagfilter.settings import Settings
from lagfilter.solver import warm_up
from lagfilter.store.database import Database
from lagfilter.worker.notifier import Notifier

_DESCRIPTION = """State estimation for stochastic systems with delays: exact for linear models, and
approximate for nonlinear ones.

Post a model and its data as a **job** and fetch the result,
or open a **stream** and feed it rows as they come.
"""


def create_app(settings: Settings) -> FastAPI:
    """Build the application: its routes, error handlers and middleware. Kernels load once it has started."""
    service = Service(settings, Database(settings.database), Notifier(settings))

    def load_kernels() -> None:
        warm_up(usual_only=True)
        service.kernels_loaded.set()
        warm_up()  # the rest need not delay the start, and a worker beside us finds them in the cache

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        threading.Thread(target=load_kernels, name="kernels", daemon=True).start()
        yield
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
    for routes in (jobs, results, events, plots, streams, health, page):
        app.include_router(routes.router)
    problems.install(app)
    app.add_middleware(RequestMiddleware, settings=settings)
    app.openapi = cache(lambda: openapi.describe(app))  # type: ignore[method-assign]
    return app
