"""All routes as one ASGI application."""

from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from camlinkd.api.middleware.body_limit import BodyLimit
from camlinkd.api.middleware.guard import Guard, HostPolicy
from camlinkd.api.problems import answer_errors_as_problems
from camlinkd.api.routes import (
    apply,
    audit,
    backups,
    cameras,
    cluster,
    features,
    ffc,
    frame_check,
    jobs,
    mjpeg,
    monitoring,
    profiles,
    registers,
    session,
    snapshots,
    sockets,
    tables,
    triggers,
    user_sets,
)
from camlinkd.api.routes.dashboard import add_dashboard
from camlinkd.api.routes.reference import add_reference
from camlinkd.api.sending import LargeAnswers
from camlinkd.fleet.rpc import Rpc
from camlinkd.fleet.site import Site

_DESCRIPTION = """Camera Link cameras on the network.

Errors are `application/problem+json`, with a stable `code` and a `detail` that says what to do next.
The WebSockets, `/v1/cameras/{id}/frames` and `/v1/events`, are described in `asyncapi.yaml`."""

SITE_RPCS: tuple[Rpc[Site, Any, Any], ...] = (
    apply.node_drift,
    backups.node_backups,
    backups.read_backup,
    backups.remove_backup,
    jobs.node_jobs,
    profiles.capture_settings,
)
"""What the routes run on other nodes. A node serves only those that are listed here."""


def create_application(
    policy: HostPolicy, more_routers: Iterable[APIRouter], innermost: Sequence[Middleware]
) -> FastAPI:
    """Before the first request, its `state` must be given the `site` and that site's `fleet`."""
    of_frames = (snapshots, mjpeg, sockets, frame_check)
    of_a_camera = (features, cameras, *of_frames, triggers, user_sets, ffc, tables, registers)
    of_the_service = (profiles, apply, backups, audit, jobs, cluster, session, monitoring)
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
        middleware=innermost,
    )
    app.state.http_metrics = monitoring.HttpMetrics()
    add_reference(app)
    add_dashboard(app, policy.origins)
    answer_errors_as_problems(app)
    app.add_middleware(LargeAnswers)
    app.add_middleware(BodyLimit)
    app.add_middleware(Guard, policy=policy)
    if policy.origins:
        # Outside the guard, since a preflight request carries no token.
        app.add_middleware(
            CORSMiddleware, allow_origins=policy.origins, allow_methods=["*"], allow_headers=["*"], expose_headers=["*"]
        )
    return app
