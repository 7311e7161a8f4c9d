"""The OpenAPI document, and a page to read it on that loads nothing from another host."""

import json
from importlib.resources import files
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from starlette.responses import HTMLResponse, Response
from starlette.staticfiles import StaticFiles

from camlinkd.api.problems import MEDIA_TYPE, Problem

# Relative addresses, so that it also works under a proxy's path prefix.
_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<title>camlinkd API</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="docs/assets/swagger-ui.css">
<div id="reference"></div>
<script src="docs/assets/swagger-ui-bundle.js"></script>
<script src="docs/start.js"></script>
</html>
"""
_START = """SwaggerUIBundle({url: "openapi.json", dom_id: "#reference", validatorUrl: null, deepLinking: true});\n"""
# As the clients name them.
_PUBLIC_NAMES = {"Description": "Feature", "Controls": "SimulatorControls"}
_POLICY = "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'"


def add_reference(app: FastAPI) -> None:
    @app.get("/docs", include_in_schema=False)
    async def reference_page() -> Response:
        return HTMLResponse(_PAGE, headers={"Content-Security-Policy": _POLICY})

    @app.get("/docs/start.js", include_in_schema=False)
    async def reference_script() -> Response:
        return Response(_START, media_type="text/javascript")

    app.mount("/docs/assets", StaticFiles(directory=str(files("fastapi_offline") / "static")))
    app.openapi = lambda: app.openapi_schema or _build_document(app)  # type: ignore[method-assign]


def _build_document(app: FastAPI) -> dict[str, Any]:
    """FastAPI's own, but with our errors in place of its validation errors."""
    document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
    for inner, public in _PUBLIC_NAMES.items():
        schemas = document["components"]["schemas"]
        schemas[public] = schemas.pop(inner) | {"title": public}
        document = json.loads(json.dumps(document).replace(f'/schemas/{inner}"', f'/schemas/{public}"'))
    components = document["components"]
    components["schemas"] = {
        name: schema for name, schema in components["schemas"].items() if not name.endswith("ValidationError")
    } | {"Problem": Problem.model_json_schema()}
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    components["responses"] = {"Problem": {"description": "An error; see its code and detail.", "content": content}}
    components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}, {}]
    for operations in document["paths"].values():
        for operation in operations.values():
            operation["responses"].pop("422", None)
            operation["responses"] |= {kind: {"$ref": "#/components/responses/Problem"} for kind in ("4XX", "5XX")}
            _describe_defaults(operation.get("requestBody"), components["schemas"])
    app.openapi_schema = document
    return document


def _describe_defaults(node: object, schemas: dict[str, Any]) -> None:
    """Move the defaults of a request's fields into their descriptions.

    openapi-typescript makes a field required if it has a `default`. As the field's example, the value still fills the
    reference page's form.
    """
    if isinstance(node, dict):
        if isinstance(reference := node.get("$ref"), str):
            _describe_defaults(schemas[reference.rpartition("/")[2]], schemas)
        for field in node.get("properties", {}).values():
            if "default" in field:
                default = field.pop("default")
                field["description"] = f"{field.get('description', '')} Default: `{json.dumps(default)}`.".lstrip()
                field.setdefault("examples", [default])
        node = list(node.values())
    for inner in node if isinstance(node, list) else ():
        _describe_defaults(inner, schemas)
