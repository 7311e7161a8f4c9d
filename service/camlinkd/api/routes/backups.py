"""A camera's settings as a file, and full backups."""

import asyncio
import heapq
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Literal

from fastapi import Path, Query, Request, Response
from pydantic import BaseModel, Field

from camlinkd.access.audit import current_actor
from camlinkd.api.problems import parse
from camlinkd.api.routes.features import Changed, Discard, Writer, tag
from camlinkd.api.routes.jobs import JobReply, or_job
from camlinkd.api.routing import CAMERA, TheCamera, TheSite, Unreachable, body_schema, download, new_router
from camlinkd.cameras.fitting import from_file
from camlinkd.cameras.settings import Settings
from camlinkd.errors import InvalidRequest, InvalidValue, NotFound
from camlinkd.fleet import backup
from camlinkd.fleet.backup import BackupFile, SettingsFile
from camlinkd.fleet.rpc import rpc
from camlinkd.fleet.settings_import import Import, LeftOut, Source, import_pfs
from camlinkd.fleet.site import Site
from camlinkd.formats.pfs import read_pfs, write_pfs
from camlinkd.formats.strict_json import lines_of_keys, looks_like_json, parse_json
from camlinkd.runtime.procedures import TableWritten
from camlinkd.store import backups as stored
from camlinkd.store.backups import StoredBackup

router = new_router("Backups")

_LINES_NAMED = 5
_LAST_ID = 2**63 - 1

Format = Annotated[Literal["json", "pfs"] | None, Query(alias="format")]
Partial = Annotated[bool, Query(description="Apply what can be applied, and list the rest.")]
BackupId = Annotated[int, Path(ge=1, le=_LAST_ID)]


class Restored(Changed):
    tables: list[str] = Field(description="The tables that the file held, and that were taken with it.")
    left_out: list[LeftOut]


class BackupMade(BaseModel):
    backup: StoredBackup
    left_out: dict[str, str] = Field(description="The tables that could not be read, and why.")
    warnings: list[str] = Field(description="The same, in sentences.")


class BackupList(BaseModel):
    backups: list[StoredBackup]
    unreachable: Unreachable


@router.get(f"{CAMERA}/settings", response_model=SettingsFile, responses={200: {"content": {"text/plain": {}}}})
async def get_settings(camera: TheCamera, response: Response, wanted: Format = None) -> SettingsFile | Response:
    """Every writable setting, read from the camera: as JSON, or as a GenApi persistence file."""
    settings = await backup.current_settings(camera)
    file = backup.settings_file(settings)
    if wanted != "pfs":
        tag(response, settings)
        return file
    return download(write_pfs(file.features, f"{file.model}, number {file.serial}"), f"{camera.id}.pfs", "text/plain")


@router.put(f"{CAMERA}/settings", openapi_extra=body_schema(SettingsFile, "text/plain"))
async def restore_settings(
    camera: TheCamera, request: Request, writer: Writer, given: Format = None, partial: Partial = False
) -> Restored:
    """As one change, whatever the camera's present state. JSON and .pfs are told apart.

    A .pfs file with a look-up table is answered when that is written, however long it takes.
    """
    data = await request.body()
    with camera.services.audit.checking("restore_settings", {"file": None}, camera=camera.id, dry_run=writer.dry_run):
        found = await asyncio.to_thread(_read_settings, data, given, camera.settings, partial)
    if found.tables and not writer.dry_run:
        change = await backup.import_with_tables(camera, found, revision=writer.revision, discard=writer.discard)
        tag(writer.response, change.after)
    else:
        change = await writer.write(camera, found.values, load_bank=True)
    return Restored(
        revision=change.after.revision, values=change.values, tables=list(found.tables), left_out=found.left_out
    )


def _read_settings(data: bytes, given: str | None, now: Settings, partial: bool) -> Import:
    is_pfs = given == "pfs" or (given is None and not looks_like_json(data))
    found = import_pfs(read_pfs(data), now) if is_pfs else _read_json(data, now, partial)
    if (refused := found.refused) and not partial:
        named = " ".join(f"Line {each.line}, {each.name}: {each.reason}" for each in refused[:_LINES_NAMED])
        raise InvalidValue(f"{len(refused)} of the lines cannot be applied. {named} ?partial=true applies the rest.")
    return found


def _read_json(data: bytes, now: Settings, partial: bool) -> Import:
    file, lines, found = parse(SettingsFile, parse_json(data), "body"), lines_of_keys(data), Import(now)
    for name, value in file.features.items():
        feature, source = now.model.by_name.get(name), Source(lines.get(name), name)
        if feature and feature.identity:
            found.pass_identity(feature, value, source)
        elif partial:
            try:
                found.take(name, from_file(feature, value) if feature else value, source)
            except InvalidValue as error:
                found.refused.append(source.left_out(error.detail))
    if partial:
        found.fit()
    else:
        found.values = backup.fitting_features(file, now)
    return found


@router.post(f"{CAMERA}/backups", **or_job(BackupMade))
async def create_backup(site: TheSite, camera: TheCamera, reply: JobReply) -> object:
    """Read the settings and the tables, and keep them in the service."""

    async def keep(file: BackupFile) -> BackupMade:
        about = (camera.id, file.model or "", file.serial or "", current_actor().name, file.model_dump_json())
        made = await site.fleet.database.write(lambda db: stored.add(db, *about))
        warnings = backup.left_out_warnings(file.left_out)
        return BackupMade(backup=_numbered(site, made), left_out=file.left_out, warnings=warnings)

    return await reply(await backup.start_backup(camera, keep))


@router.get("/v1/backups")
async def list_backups(site: TheSite, camera: str | None = None) -> BackupList:
    """Newest first."""
    answers, missing = await site.gather(node_backups, camera)
    newest_first = heapq.merge(*answers.values(), key=lambda each: each.saved_at, reverse=True)
    return BackupList(backups=list(newest_first), unreachable=missing.nodes)


@router.get("/v1/backups/{number}", response_model=BackupFile)
async def get_backup(site: TheSite, number: BackupId) -> Response:
    return download(await site.call_for_backup(number, read_backup), f"backup-{number}.json", "application/json")


@router.delete("/v1/backups/{number}", status_code=204)
async def delete_backup(site: TheSite, number: BackupId) -> None:
    await site.call_for_backup(number, remove_backup)


@rpc("backups")
async def node_backups(site: Site, camera: str | None) -> list[StoredBackup]:
    return [_numbered(site, each) for each in await site.fleet.database.read(lambda db: stored.listed(db, camera))]


@rpc("backup")
async def read_backup(site: Site, number: int) -> str:
    with suppress(NotFound):
        return await site.fleet.database.read(lambda db: stored.text(db, number - site.backup_offset))
    raise stored.unknown(number)


@rpc("backup.remove", acts=True)
async def remove_backup(site: Site, number: int) -> None:
    await read_backup.handler(site, number)
    await site.fleet.database.write(lambda db: stored.remove(db, number - site.backup_offset))
    site.fleet.services.audit.record("backup_delete", {f"backup {number}": (None, None)})
    await site.fleet.services.audit.flushed()


def _numbered(site: Site, kept: StoredBackup) -> StoredBackup:
    return replace(kept, id=site.backup_offset + kept.id)


@router.post(f"{CAMERA}/restore", openapi_extra=body_schema(BackupFile, required=False), **or_job(TableWritten))
async def restore_backup(
    site: TheSite,
    camera: TheCamera,
    request: Request,
    reply: JobReply,
    number: Annotated[int | None, Query(alias="backup", ge=1, le=_LAST_ID, description="In place of a file.")] = None,
    discard: Discard = False,
) -> object:
    """Settings and tables, to this camera or to another of its model. Nothing is saved to the camera's flash."""
    data = await request.body()
    if bool(data) == bool(number):
        raise InvalidRequest("Send a backup's file as the body, or name a stored one with ?backup=NUMBER.")
    if number:
        data = (await site.call_for_backup(number, read_backup)).encode()
    with camera.services.audit.checking("restore_backup", {"file": None}, camera=camera.id):
        file = await asyncio.to_thread(lambda: parse(BackupFile, parse_json(data), "body"))
        job = await backup.start_restore(camera, file, discard=discard)
    return await reply(job)
