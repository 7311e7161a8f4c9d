"""Loading a module's features, which is all that harvesters does here."""

from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

from harvesters import core

from camlinkd.grabbers.gentl.child.faults import ask


def node_map(port: Any) -> Any:
    """None for a module that does not describe itself."""
    descriptions = ask(port, "url_info_list")
    if not descriptions:
        return None
    url = urlsplit(descriptions[0].url)
    # harvesters leaves the escapes in, as in Program%20Files.
    path = url2pathname(url.path) if url.scheme == "file" else None
    return core.Module(module=port, parent=None, port=port, file_path=path).node_map


def optional_node_map(port: Any) -> Any:
    """One that does not load is missed only by a step that names it, or by fitting the remote device."""
    try:
        return node_map(port)
    except Exception:
        return None
