"""Looking at links with reads alone: what is on them, and whether it agrees with its manual."""

import asyncio
import json
import re
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from camlinkd.app.assembly import link_parts
from camlinkd.cameras.connector import Hints
from camlinkd.cameras.control.inspection import Verdict, inspect_camera
from camlinkd.cameras.probe import probe
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraError, ConfigError
from camlinkd.grabbers.gentl import list_devices, list_features
from camlinkd.links.buses.base import printable
from camlinkd.links.link import Link, Opener
from camlinkd.links.trace import Trace


async def survey(links: Sequence[str], *, features: bool = False) -> tuple[str, list[str]]:
    """The TOML, and why each link that had no camera had none."""
    producers = [link for link in links if link.lower().endswith(".cti")]
    if features and not producers:
        raise ConfigError("--features lists the features of a GenTL producer. Name its .cti file.")
    openers = {link: link_parts(link)[0] for link in links if link not in producers}
    found = await asyncio.gather(*map(_entry, openers.values()), return_exceptions=True)
    blocks, faults, names = [], [], set[str]()
    for link, entry in zip(openers, found, strict=True):
        if isinstance(entry, CameraError):
            faults.append(f"{link}: {entry.detail}")
            blocks.append(f"# {faults[-1]}")
        elif isinstance(entry, BaseException):
            raise entry
        else:
            model, lines = entry
            stem = re.sub(r"[^a-z0-9]+", "-", model.lower())
            name = next(name for n in range(1, len(links) + 1) if (name := f"{stem}-{n}") not in names)
            names.add(name)
            blocks.append("\n".join([f"[cameras.{name}]", f"link = {_string(link)}", *lines]))
    for producer in map(Path, producers):
        blocks.append(await asyncio.to_thread(_grabber_tables, producer))
        if features:
            blocks.append(await asyncio.to_thread(_feature_steps, producer))
    return "\n\n".join(blocks), faults


def _grabber_tables(producer: Path) -> str:
    """As comments, since nothing tells which device a camera's cable goes to."""
    try:
        devices = list_devices(producer)
    except OSError as error:
        raise ConfigError(f"{producer} cannot be read: {error.strerror}. Check this user's right to it.") from None
    lines = []
    for device in devices:
        about = _string(f"{device.vendor} {device.model} {device.serial}".strip())
        table = ["[cameras.ID.grabber]", 'type = "gentl"', f"producer = {_string(str(producer.absolute()))}"]
        lines += [f"# {line}" for line in (f"For the camera on {about}:", *table, f"device = {_string(device.id)}", "")]
    return "\n".join(lines[:-1]) or f"# {producer} has no devices."


def _feature_steps(producer: Path) -> str:
    """Each writable feature as a step that writes its present value, in comments."""
    lines = []
    for listed in list_features(producer):
        lines.append(f"The {listed.module} module{f' of {listed.owner}' * bool(listed.owner)}:")
        for feature in listed.features:
            step = [listed.module, feature.name, *([] if feature.value is None else [feature.value])]
            lines.append(f"  {json.dumps(step, ensure_ascii=False)},  # {feature.choices}")
        lines += [] if listed.features else [f"  {listed.error or 'It has no writable features.'}"]
    return "\n".join(f"# {printable(line.encode(errors='replace'))}" for line in lines)


async def inspect_link(link_text: str, hints: Hints) -> AsyncIterator[Verdict]:
    link = await Link.open(link_parts(link_text)[0], Trace())
    try:
        found = await probe(link, hints)
        bus = found.bus
        rate = f" at {bus.baud} baud" if link.sets_baud else ""
        yield Verdict("agrees", "A known camera answers", f"{found.model.name}, over {bus.protocol}{rate}")
        async for verdict in inspect_camera(found.backend(StoredState()), found.family.inspection):
            yield verdict
    finally:
        await link.close()


async def _entry(opener: Opener) -> tuple[str, list[str]]:
    link = await Link.open(opener, Trace())
    try:
        found = await probe(link, Hints())
        backend = found.backend(StoredState())
        await backend.load()
    finally:
        await link.close()
    model, bus = found.model, found.bus
    lines = [f"model = {_string(model.name)}" + ("  # only its family is known: a generic profile" * model.generic)]
    serial = backend.settings.serial
    if serial in ("", "0"):
        lines.append(
            "# It has no number yet. Set DeviceUserID and save it, and `serial` can guard against swapped cables."
        )
    else:
        lines.append(f"serial = {_string(serial)}")
    if len(found.family.protocols) > 1:
        lines.append(f"protocol = {_string(bus.protocol)}")
    if link.sets_baud:
        lines.append(f"baud = {bus.baud}")
    return model.name, lines


def _string(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
