"""A camera's settings as a file, and full backups."""

import asyncio
from typing import Annotated, Literal

from fastapi import Path, Query, Request, Response
from pydantic import BaseModel, Field

from camlinkd.access.audit import current_actor
from camlinkd.api.problems import parse_body
from camlinkd.api.routes.features import Changed, Discard, DryRun, IfMatch, expected_revision, make_change, tag
from camlinkd.api.routes.jobs import Prefer, or_job, result_or_job
from camlinkd.api.routing import CAMERA, TheCamera, ThePlant, Unreachable, body_schema, new_router
from camlinkd.cameras.fitting import from_file
from camlinkd.cameras.settings import Settings
from camlinkd.cluster import backups
from camlinkd.errors import InvalidRequest, InvalidValue
from camlinkd.fleet import backup
from camlinkd.fleet.backup import BackupFile, SettingsFile
from camlinkd.fleet.pfs_import import interpret
from camlinkd.fleet.settings_import import Import, LeftOut, Source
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
    camera.require_backend()
    await camera.operations.wait_for_job()
    settings = await camera.read(fresh=not camera.stale)
    file = backup.settings_file(settings)
    if wanted != "pfs":
        tag(response, settings)
        return file
    headers = {"Content-Disposition": f'attachment; filename="{camera.id}.pfs"'}
    return Response(write_pfs(file.features, f"{file.model}, number {file.serial}"), 200, headers, "text/plain")


@router.put(f"{CAMERA}/settings", openapi_extra=body_schema(SettingsFile, "text/plain"))
async def restore_settings(
    camera: TheCamera,
    request: Request,
    response: Response,
    given: Format = None,
    partial: Partial = False,
    dry_run: DryRun = False,
    discard: Discard = False,
    if_match: IfMatch = None,
) -> Restored:
    """As one change, whatever the camera's present state. JSON and .pfs are told apart.

    A .pfs file with a look-up table is answered when that is written, however long it takes.
    """
    data = await request.body()
    with camera.services.audit.checking("restore_settings", {"file": None}, camera=camera.id, dry_run=dry_run):
        found = await asyncio.to_thread(_read_settings, data, given, camera.settings, partial)
    if found.tables and not dry_run:
        change = await backup.import_with_tables(camera, found, revision=expected_revision(if_match), discard=discard)
        tag(response, change.after)
    else:
        change = await make_change(
            camera, found.values, response, dry_run=dry_run, discard=discard, if_match=if_match, load_bank=True
        )
    return Restored(
        revision=change.after.revision, values=change.values, tables=list(found.tables), left_out=found.left_out
    )


def _read_settings(data: bytes, given: str | None, now: Settings, partial: bool) -> Import:
    is_pfs = given == "pfs" or (given is None and not looks_like_json(data))
    found = interpret(read_pfs(data), now) if is_pfs else _read_json(data, now, partial)
    if (refused := found.refused) and not partial:
        named = " ".join(f"Line {each.line}, {each.name}: {each.reason}" for each in refused[:_LINES_NAMED])
        raise InvalidValue(f"{len(refused)} of the lines cannot be applied. {named} ?partial=true applies the rest.")
    return found


def _read_json(data: bytes, now: Settings, partial: bool) -> Import:
    file, lines, found = parse_body(SettingsFile, parse_json(data)), lines_of_keys(data), Import(now)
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
async def create_backup(plant: ThePlant, camera: TheCamera, prefer: Prefer = None) -> object:
    """Read the settings and the tables, and keep them in the service."""

    async def keep(file: BackupFile) -> BackupMade:
        about = (camera.id, file.model or "", file.serial or "", current_actor().name, file.model_dump_json())
        made = await plant.fleet.database.write(lambda db: stored.add(db, *about))
        warnings = backup.left_out_warnings(file.left_out)
        return BackupMade(backup=backups.as_shown(plant, made), left_out=file.left_out, warnings=warnings)

    return await result_or_job(await backup.start_backup(camera, keep), prefer)


@router.get("/v1/backups")
async def list_backups(plant: ThePlant, camera: str | None = None) -> BackupList:
    """Newest first."""
    found, unreachable = await backups.listed(plant, camera)
    return BackupList(backups=found, unreachable=unreachable)


@router.get("/v1/backups/{number}", response_model=BackupFile)
async def get_backup(plant: ThePlant, number: BackupId) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="backup-{number}.json"'}
    return Response(await backups.text(plant, number), 200, headers, "application/json")


@router.delete("/v1/backups/{number}", status_code=204)
async def delete_backup(plant: ThePlant, number: BackupId) -> None:
    await backups.remove(plant, number)


@router.post(f"{CAMERA}/restore", openapi_extra=body_schema(BackupFile, required=False), **or_job(TableWritten))
async def restore_backup(
    plant: ThePlant,
    camera: TheCamera,
    request: Request,
    number: Annotated[int | None, Query(alias="backup", ge=1, le=_LAST_ID, description="In place of a file.")] = None,
    discard: Discard = False,
    prefer: Prefer = None,
) -> object:
    """Settings and tables, to this camera or to another of its model. Nothing is saved to the camera's flash."""
    data = await request.body()
    if bool(data) == bool(number):
        raise InvalidRequest("Send a backup's file as the body, or name a stored one with ?backup=NUMBER.")
    if number:
        data = (await backups.text(plant, number)).encode()
    with camera.services.audit.checking("restore_backup", {"file": None}, camera=camera.id):
        file = await asyncio.to_thread(lambda: parse_body(BackupFile, parse_json(data)))
        job = await backup.start_restore(camera, file, discard=discard)
    return await result_or_job(job, prefer)
