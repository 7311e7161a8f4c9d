"""Making sense of what a producer raises."""

from typing import Any

from camlinkd.errors import CamlinkError, GrabberError


def explain(error: Exception) -> str:
    """Its message, without a full stop or the place in the C++ source that GenApi appends."""
    text = error.detail if isinstance(error, CamlinkError) else str(error).split(" : ")[0]
    return text.strip().rstrip(".") or type(error).__name__


def reason_of(error: Exception) -> str:
    """A whole message for the stream's status."""
    if isinstance(error, GrabberError):
        return error.detail
    return f"The producer failed: {explain(error)}. Check the grabber and its driver with the vendor's own tool."


def ask(module: Any, name: str) -> Any:
    """A property, or None: GenTL leaves most of them optional, and producers refuse them in many ways."""
    try:
        return getattr(module, name)
    except Exception:
        return None
