"""The dashboard's files. They hold no data, so anyone may fetch them."""

from collections.abc import Collection
from pathlib import Path

from fastapi import FastAPI
from starlette.responses import FileResponse, Response
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; require-trusted-types-for 'script'"
)
# Windows takes these from its registry, where .js is often text/plain, and a browser then refuses the module.
_MEDIA_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".svg": "image/svg+xml",
}


def add_dashboard(app: FastAPI, framers: Collection[str]) -> None:
    """`framers` are the origins that may show the panel in a frame."""
    folder = _folder()

    @app.get("/", include_in_schema=False)
    async def dashboard_page() -> Response:
        return FileResponse(folder / "index.html", headers=_headers(".html"))

    @app.get("/panel/{id}", include_in_schema=False)
    async def panel_page() -> Response:
        return FileResponse(folder / "panel.html", headers=_headers(".html", framers))

    app.mount("/web", _Files(directory=folder))


class _Files(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_headers(Path(path).suffix))
        return response


def _headers(suffix: str, framers: Collection[str] = ()) -> dict[str, str]:
    ancestors = " ".join(sorted(framers)) or "'none'"
    return {
        "Content-Type": _MEDIA_TYPES.get(suffix, "application/octet-stream"),
        # Checked at each use, so that an upgrade never leaves old modules among the new.
        "Cache-Control": "no-cache",
        "Content-Security-Policy": f"{_POLICY}; frame-ancestors {ancestors}",
    }


def _folder() -> Path:
    """A checkout's own files come first, since an editable install holds only a copy of them."""
    package = Path(__file__).parents[2]
    checkout = package.parent.parent / "clients" / "web" / "src"
    return checkout if (checkout / "panel.html").is_file() else package / "web"
