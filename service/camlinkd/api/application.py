"""All routes as one ASGI application."""

from collections.abc import Iterable
from functools import partial
from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from starlette.middleware.cors import CORSMiddleware

from camlinkd.api.middleware.body_limit import BodyLimit
from camlinkd.api.middleware.guard import Door, Guard
from camlinkd.api.problems import answer_errors_as_problems
from camlinkd.api.proxy.requests import Forwarding, serve_forwarded
from camlinkd.api.routes import (
    apply,
    audit,
    backups,
    cameras,
    cluster,
    features,
    ffc,
    frame_check,
    health,
    jobs,
    metrics,
    mjpeg,
    profiles,
    registers,
    session,
    snapshots,
    sockets,
    tables,
    trace,
    triggers,
    user_sets,
)
from camlinkd.api.routes.dashboard import add_dashboard
from camlinkd.api.routes.reference import add_reference
from camlinkd.api.sending import LargeAnswers
from camlinkd.cluster.plant import Plant
from camlinkd.cluster.relay.fan_out import Relays

_DESCRIPTION = """Camera Link cameras on the network.

Errors are `application/problem+json`, with a stable `code` and a `detail` that says what to do next.
The WebSockets, `/v1/cameras/{id}/frames` and `/v1/events`, are described in `asyncapi.yaml`."""


def create_application(door: Door, more_routers: Iterable[APIRouter] = ()) -> FastAPI:
    """Call `attach` before the first request."""
    of_frames = (snapshots, mjpeg, sockets, frame_check)
    of_a_camera = (features, cameras, *of_frames, triggers, user_sets, ffc, tables, registers, trace)
    of_the_service = (profiles, apply, backups, audit, jobs, cluster, session, health, metrics)
    routers = (*(module.router for module in of_a_camera + of_the_service), *more_routers)
    app = FastAPI(
        # As one flat list. With include_router, a read would take up to half as long again.
        routes=[route for router in routers for route in router.routes],
        title="camlinkd",
        version=version("camlinkd"),
        description=_DESCRIPTION,
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.state.http_metrics = metrics.HttpMetrics()
    add_reference(app)
    add_dashboard(app, door.origins)
    answer_errors_as_problems(app)
    app.add_middleware(Forwarding)
    app.add_middleware(LargeAnswers)
    app.add_middleware(BodyLimit)
    app.add_middleware(Guard, door=door)
    if door.origins:
        # Outside the guard, since a preflight request carries no token.
        app.add_middleware(
            CORSMiddleware, allow_origins=door.origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    return app


def attach(app: FastAPI, plant: Plant) -> None:
    app.state.plant, app.state.fleet, app.state.relays = plant, plant.fleet, Relays(plant.fleet.services.frame_memory)
    plant.serve_request = partial(serve_forwarded, app)
