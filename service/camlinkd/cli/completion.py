"""Names for the shell to complete. With no service there are none, and no complaint."""

import os
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import typer

from camlinkd.cli.output import shown
from camlinkd.cli.session import spelt

if TYPE_CHECKING:
    from camlinkd_client import Client
    from camlinkd_client.answers import Feature

_TIMEOUT_SECONDS = 1


def cameras(ctx: typer.Context, incomplete: str) -> list[str]:
    return _offer(ctx, incomplete, _camera_ids)


def profiles(ctx: typer.Context, incomplete: str) -> list[str]:
    return _offer(ctx, incomplete, lambda fleet: (each["name"] for each in fleet.profiles()))


def features(ctx: typer.Context, incomplete: str) -> list[str]:
    return _offer(ctx, incomplete, lambda fleet: _features(ctx, fleet))


def assignments(ctx: typer.Context, incomplete: str) -> list[str]:
    def candidates(fleet: "Client") -> list[str]:
        writable = {name: each for name, each in _features(ctx, fleet).items() if each["access"] == "rw"}
        if "=" not in incomplete:
            return [f"{name}=" for name in writable]
        return [f"{name}={shown(choice)}" for name, each in writable.items() for choice in each["choices"] or ()]

    return _offer(ctx, incomplete, candidates)


def _camera_ids(fleet: "Client") -> list[str]:
    return [each["id"] for each in fleet.cameras()]


def _features(ctx: typer.Context, fleet: "Client") -> dict[str, "Feature"]:
    return fleet[spelt(ctx.params.get("camera") or "", _camera_ids(fleet))].features()


def _offer(ctx: typer.Context, incomplete: str, candidates: Callable[["Client"], Iterable[str]]) -> list[str]:
    from camlinkd_client import CamlinkError, Client

    url, token = ctx.params.get("url"), ctx.params.get("token")
    verify = ctx.params.get("ca_file") or os.environ.get("CAMLINKD_CA_FILE") or True
    try:
        with Client(url, token=token, verify=verify, timeout=_TIMEOUT_SECONDS) as fleet:
            return [name for name in candidates(fleet) if name.startswith(incomplete) and name.isprintable()]
    except CamlinkError:
        return []
