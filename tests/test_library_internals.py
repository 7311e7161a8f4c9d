"""Our subclasses of libraries' classes lean on names that the libraries do not promise to keep.

An override whose name has gone is simply never called again, and a limit or a check is lost without an error. The
names are read from the subclasses' source, so a new subclass or override is covered as soon as it is written.
"""

import ast
import importlib
import inspect
import re
from functools import cache

import pytest
from asyncua.server.uaprocessor import UaProcessor
from nats.aio.client import Client
from nats.aio.subscription import Subscription
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from camlinkd.api.server.connections import HttpProtocol
from camlinkd.cluster.rpc.broker import _Client
from camlinkd.hmi.opcua.listener import RequestProcessor
from tests.generated import ROOT

LIBRARIES = ("uvicorn", "websockets", "asyncua", "starlette", "fastapi", "nats")
# The public names that a subclass adds. Any other that it defines is taken to be an override.
ADDED = {
    "HttpProtocol": {"cut_if_idle"},
    "SocketProtocol": {"open_direct", "drained"},
    "RequestProcessor": {"process_chunk", "has_expired", "end"},
    "ServerCore": {"config", "objects", "policies", "running"},
    "Session": {"actor", "encrypted", "has_timed_out", "is_revoked"},
    "TimedConfig": {"timeouts"},
}


def package_of(kind):
    return kind.__module__.partition(".")[0]


def subclasses():
    for folder in (ROOT / "service", ROOT / "clients/python"):
        for path in sorted(folder.glob("camlinkd*/**/*.py")):
            if re.search(rf"^(from|import) ({'|'.join(LIBRARIES)})\b", path.read_text("utf-8"), re.MULTILINE):
                module = importlib.import_module(".".join(path.relative_to(folder).with_suffix("").parts))
                for _, kind in inspect.getmembers(module, inspect.isclass):
                    if kind.__module__ == module.__name__ and set(map(package_of, kind.__mro__)) & set(LIBRARIES):
                        yield kind


@cache
def attributes(kind):
    """As (owner, name, whether it is assigned), for each `self.name` and `super().name` in the class."""
    return {
        (owner, node.attr, isinstance(node.ctx, ast.Store))
        for node in ast.walk(ast.parse(inspect.getsource(kind)))
        if isinstance(node, ast.Attribute) and (owner := ast.unparse(node.value)) in ("self", "super()")
    }


def names_defined(kinds):
    assigned = {name for kind in kinds for _, name, stored in attributes(kind) if stored}
    return {name for kind in kinds for name in vars(kind) if not name.startswith(("__", "_abc_"))} | assigned


def complaints(kind):
    ours = [each for each in kind.__mro__ if package_of(each).startswith("camlinkd")]
    theirs = names_defined([each for each in kind.__mro__ if package_of(each) in LIBRARIES])
    defined, added = names_defined(ours), ADDED.get(kind.__name__, set())
    read = {(owner, name) for each in ours for owner, name, stored in attributes(each) if not stored}
    of_self = {name for owner, name in read if owner == "self"}
    of_super = {name for owner, name in read if owner == "super()" and not name.startswith("__")}
    # A private name that we define and use ourselves is ours. If only the library can be using it, it is an override.
    own = added | {name for name in defined & of_self - of_super if name.startswith("_")}
    return {
        **dict.fromkeys((defined | of_self | of_super) - own - theirs, "is not in the library"),
        **dict.fromkeys(own & theirs, "is ours, but the library has it too"),
        **dict.fromkeys(added - defined, "is in ADDED, but not in the class"),
    }


@pytest.mark.parametrize("kind", list(subclasses()), ids=lambda kind: kind.__name__)
def test_each_name_that_a_subclass_overrides_or_uses_is_in_its_library(kind):
    assert not complaints(kind)


def test_the_subclasses_are_found():
    assert {kind.__name__ for kind in subclasses()} >= {*ADDED, "Server", "SocketProtocol", "Subscriptions", "_Client"}


def test_a_nats_subscription_can_be_stopped_as_our_client_does_it():
    # The call is not on `self`, so the test of the subclasses does not see it.
    inspect.signature(Subscription._stop_processing).bind("self")


@pytest.mark.parametrize(
    ("kind", "base", "name"),
    [
        (HttpProtocol, HttpToolsProtocol, "_unsupported_upgrade_warning"),
        (HttpProtocol, HttpToolsProtocol, "on_body"),
        (HttpProtocol, HttpToolsProtocol, "pause_writing"),
        (HttpProtocol, HttpToolsProtocol, "timeout_keep_alive_handler"),
        (RequestProcessor, UaProcessor, "_process_message"),
        (RequestProcessor, UaProcessor, "_session_watchdog_loop"),
        (_Client, Client, "_close"),
    ],
)
def test_a_method_that_a_library_drops_is_noticed(kind, base, name, monkeypatch):
    monkeypatch.delattr(base, name)
    assert complaints(kind) == {name: "is not in the library"}


@pytest.mark.parametrize(("kind", "name"), [(RequestProcessor, "_limits"), (_Client, "_subs")])
def test_an_attribute_that_a_library_renames_is_noticed(kind, name, monkeypatch):
    source = inspect.getsource

    def renamed(library_class):
        return source(library_class).replace(f"self.{name}", "self._renamed")

    monkeypatch.setattr(inspect, "getsource", lambda each: source(each) if each is kind else renamed(each))
    monkeypatch.setitem(globals(), "attributes", attributes.__wrapped__)
    assert complaints(kind) == {name: "is not in the library"}


def test_a_name_of_ours_that_a_library_takes_up_is_noticed(monkeypatch):
    monkeypatch.setattr(UaProcessor, "_answer", None, raising=False)
    assert complaints(RequestProcessor) == {"_answer": "is ours, but the library has it too"}
