"""The HTTP server: all that is specific to uvicorn. The rest of `api` runs under any ASGI server."""
