"""The commands that run cameras on this machine. Each imports what it needs late, so that --help stays quick."""

import asyncio
import logging
import sys
import tempfile
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from camlinkd.cli import output

if TYPE_CHECKING:
    from camlinkd.app.config_file import ConfigFile
    from camlinkd.app.service import Service

commands = typer.Typer()

ConfigPath = Annotated[Path, typer.Option("--config", metavar="FILE", help="The TOML configuration.")]


@commands.command()
def demo(port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8420) -> None:
    """Serve a simulated fleet, with cameras of every family."""
    from camlinkd.app.demo import demo_config

    async def introduce(service: "Service") -> None:
        await service.fleet.attempted()
        for camera in service.fleet:
            print(f"  {camera.id:<8}{camera.model.name:<13}{camera.state}")
        print(f"Try:  curl {service.url}/v1/cameras/inlet/features/ExposureTime")
        print(f"The dashboard is at {service.url}/ and the API reference at /docs. Ctrl-C stops the demo.", flush=True)

    with tempfile.TemporaryDirectory(prefix="camlinkd-demo-") as data_dir:
        _serve(demo_config(port, data_dir), logging.WARNING, introduce)


@commands.command()
def serve(
    config: ConfigPath, only_check: Annotated[bool, typer.Option("--check", help="Check the file, and stop.")] = False
) -> None:
    """Serve the cameras of a configuration. SIGHUP reloads it."""
    from camlinkd.app.config_file import read_config
    from camlinkd.app.preflight import preflight

    file = read_config(config)
    if only_check:
        print(f"{config} is good. Cameras: {', '.join(preflight(file).assemblies) or 'none'}.")
    else:
        _serve(file, logging.INFO)


@commands.command()
def simulate(
    model: str,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Use a socket, not a pty.")] = None,
    serial: Annotated[str | None, typer.Option(help="Its serial number; on FS, its user id.")] = None,
) -> None:
    """Offer one simulated camera to any program. The first line of output is its link."""
    from camlinkd import simulator
    from camlinkd.app import process
    from camlinkd.errors import ConfigError

    camera = simulator.create_camera(model, serial=serial)
    host, _, port = (listen or "127.0.0.1:0").rpartition(":")
    if not (port.isdecimal() and int(port) < 65536):
        raise ConfigError("--listen takes HOST:PORT, as in 127.0.0.1:4001. Port 0 takes any free one.")

    async def main() -> None:
        stop = process.stop_request()
        if listen or sys.platform == "win32":
            served = await simulator.serve_tcp(camera, host.strip("[]") or "127.0.0.1", int(port))
        else:
            served = await simulator.serve_pty(camera)
        print(served.link, flush=True)
        await stop.wait()
        await served.close()

    process.run(main())


@commands.command()
def probe(
    links: Annotated[list[str], typer.Argument(metavar="LINK...")],
    features: Annotated[
        bool, typer.Option("--features", help="List a producer's writable features too, as steps with their choices.")
    ] = False,
) -> None:
    """Find what is on these links, with reads alone, and print a configuration to paste.

    For a GenTL producer (FILE.cti), it lists the devices.
    """
    from camlinkd.app import process
    from camlinkd.app.survey import survey

    text, faults = process.run(survey(links, features=features))
    print(text)
    # The output usually goes into a file, where nobody would see them.
    if not sys.stdout.isatty():
        for fault in faults:
            output.note(f"camlinkd: {fault}")
    raise typer.Exit(1 if faults else 0)


@commands.command()
def check(
    link: str, legacy: Annotated[bool, typer.Option("--legacy", help="Use a BC camera's legacy protocol.")] = False
) -> None:
    """Read every register of the camera on a link, and report what agrees with its manual. Nothing is written."""
    from camlinkd.app import process
    from camlinkd.app.survey import inspect_link
    from camlinkd.cameras.connector import Hints

    counts = dict.fromkeys(("agrees", "differs", "untested"), 0)

    async def main() -> None:
        async for verdict in inspect_link(link, Hints(protocol="legacy" if legacy else None)):
            counts[verdict.outcome] += 1
            outcome = verdict.outcome.upper() if verdict.outcome == "differs" else verdict.outcome
            print(f"{outcome:<9}{verdict.subject}: {verdict.seen}", flush=True)

    process.run(main())
    print("\n{agrees} agree, {differs} differ, {untested} could not be tested.".format(**counts))
    raise typer.Exit(1 if counts["differs"] else 0)


def _serve(file: "ConfigFile", level: int, then: Callable[["Service"], Awaitable[None]] | None = None) -> None:
    from camlinkd.app import log, process, systemd
    from camlinkd.app.service import running

    async def main() -> None:
        stop = process.stop_request()
        # With no file to reload, a hang-up should end the process as it usually does.
        reload = process.reload_request() if file.path else asyncio.Event()
        async with running(file) as service:
            print(f"camlinkd is listening on {service.url}", flush=True)
            for name, address in service.addresses.items():
                print(f"{name} is at {address}", flush=True)
            if then:
                await then(service)
            reloading = asyncio.create_task(service.cameras.reload_on(reload))
            async with systemd.ready(f"Listening on {service.url}"):
                await stop.wait()
            reloading.cancel()

    log.start_logging(level)
    process.run(main())
