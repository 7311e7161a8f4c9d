"""A camera's settings and tables as a file, and back."""

from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping
from contextlib import asynccontextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, WithJsonSchema, field_validator

from camlinkd.access.audit import AuditAction
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.capabilities import Supervisor, Unsupervised
from camlinkd.cameras.fitting import from_file, settings_of, split_lacking, without_identity
from camlinkd.cameras.model.feature import quoted
from camlinkd.cameras.settings import Change, Settings
from camlinkd.errors import CamlinkError, ConflictingFeatures, InvalidRequest, InvalidValue, UnknownFeature, WrongState
from camlinkd.fleet.settings_import import Import
from camlinkd.formats.quoted_values import Whole
from camlinkd.formats.tables import Row
from camlinkd.runtime import procedures
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.supervisor import start_job

FORMAT_VERSION = 1
# The user memory is left out, as restoring it would write flash. The largest come last: each undoes itself, and
# those before it are read first so that they can be put back.
_TABLES = {"sequencer": "sequence", "defect_pixels": "defect list", "lut": "LUT", "ffc": "FFC table"}

AnyValue = Annotated[Any, WithJsonSchema({"type": ["number", "string", "boolean"]})]
"""Taken as it comes: the feature itself says best what is wrong with a value."""


class Versioned(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    format_version: Whole = FORMAT_VERSION

    @field_validator("format_version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if not 1 <= version <= FORMAT_VERSION:
            raise ValueError(f"this camlinkd reads up to format {FORMAT_VERSION}; upgrade it to read a newer file")
        return version


class SettingsFile(Versioned):
    format: Literal["camlinkd-settings", "camlinkd-backup"] = "camlinkd-settings"
    model: str | None = None
    serial: str | None = None
    features: dict[str, AnyValue] = Field(max_length=1000)


class BackupFile(SettingsFile):
    format: Literal["camlinkd-settings", "camlinkd-backup"] = "camlinkd-backup"
    tables: dict[str, dict[str, Annotated[list[Whole], Field(fail_fast=True)]]] = Field(default={}, max_length=10)
    left_out: dict[str, str] = Field(default={}, description="The tables that could not be read, and why.")


def left_out_warnings(left_out: Mapping[str, str]) -> list[str]:
    return [f"The backup lacks the {_TABLES[name]}. {why}" for name, why in left_out.items()]


async def current_settings(camera: Camera) -> Settings:
    """Read from the camera once its job has ended, since a job may override some for a while."""
    camera.require_backend()
    await camera.operations.wait_for_job()
    return await camera.read(fresh=not camera.stale)


def settings_file(settings: Settings) -> SettingsFile:
    model = settings.model
    return SettingsFile(model=model.name, serial=settings.serial, features=settings_of(settings))


def fitting_features(file: SettingsFile, settings: Settings) -> dict[str, object]:
    """All of the file's features but the camera's identity, or an error."""
    model = settings.model
    if file.model is not None and file.model.upper() != model.name.upper():
        raise InvalidRequest(
            f"The file is from a {quoted(file.model)}, and this camera is a {model.name}, whose sensor and ranges "
            "differ. To carry settings from one model to another, use a profile."
        )
    given = without_identity(model, file.features)
    typed = {name: from_file(model.by_name[name], v) if name in model.by_name else v for name, v in given.items()}
    usable, lacking = split_lacking(settings, typed)
    if lacking:
        model.feature(lacking[0])
        raise UnknownFeature(f"{', '.join(lacking[:10])} cannot be written on this camera. Take that out of the file.")
    return usable


async def start_backup(camera: Camera, keep: Callable[[BackupFile], Awaitable[object]]) -> Job[object]:
    async def work(backend: CameraBackend, supervisor: Supervisor) -> object:
        file = BackupFile(**settings_file(backend.settings).model_dump(exclude={"format"}))
        for name in (name for name in _TABLES if name in backend.tables):
            table = backend.tables[name]
            try:
                rows = await table.read(supervisor)
            except WrongState as error:
                supervisor.step(0, "reading")
                file.left_out[name] = error.detail
            else:
                file.tables[name] = {c.name: [row[i] for row in rows] for i, c in enumerate(table.shape.columns)}
        await backend.restore_overrides()
        return await keep(file)

    return await start_job(camera, AuditAction("backup"), work, lambda kept, _: kept, lambda _: None)


async def start_restore(camera: Camera, file: BackupFile, *, discard: bool) -> Job[procedures.TableWritten]:
    features = fitting_features(file, camera.settings)
    tables = {name: _rows(camera.require_backend(), name, columns) for name, columns in file.tables.items()}
    names = [name for name in _TABLES if name in tables]
    warnings = [
        f"The backup has no {title}, so that was not restored. Check the picture."
        for name, title in _TABLES.items()
        if name in camera.require_backend().tables and name not in tables
    ]

    def answer(verified: bool, change: Change) -> procedures.TableWritten:
        return replace(procedures.written(verified, change), warnings=warnings)

    def check(backend: CameraBackend) -> None:
        target = backend.settings.plan(features)
        # That would judge the camera's present sequence. The backup's own is judged as it is written.
        with suppress(ConflictingFeatures) if "sequencer" in tables else nullcontext():
            backend.check(target, discard=discard)
        if "ffc" in tables:
            backend.require_flat_field().check_saved("Restoring a backup", discard=discard)

    async def work(backend: CameraBackend, supervisor: Supervisor) -> bool:
        verified = True
        async with _whole_or_undone(camera, backend, supervisor, names[:-1]):
            if names and (special := backend.model.for_tables):
                # The output mode goes first, since a change of it may load a table of its own.
                meanwhile = {name: value for name, value in features.items() if name != "ExposureTime"}
                await camera.tracker.apply(backend, backend.settings.plan({**meanwhile, **special}))
                verified = await backend.tables[names[0]].write(tables[names[0]], supervisor)
                await backend.restore_overrides()
            await camera.tracker.apply(backend, backend.settings.plan(features))
            for name in () if backend.model.for_tables else names:
                await backend.tables[name].write(tables[name], supervisor)
        return verified

    action = AuditAction(
        "restore_backup",
        about={f"backup of {file.model} {file.serial}": (None, None)},
        rewrites=(*features, *(subject for name in names for subject in procedures.subjects_of_table(name))),
        warning="Its tables may be part restored. Restore it again." if names else "",
    )
    return await start_job(camera, action, work, answer, check)


async def import_with_tables(camera: Camera, found: Import, *, revision: int | None, discard: bool) -> Change:
    """Write a file's tables and then its settings, so that no switch comes before its table. Whole or not at all."""

    def check(_: CameraBackend) -> None:
        camera.preview(found.values, revision=revision, discard=discard)

    async def work(backend: CameraBackend, supervisor: Supervisor) -> None:
        # The job has read the camera afresh.
        check(backend)
        async with _whole_or_undone(camera, backend, supervisor, found.tables):
            for name, rows in found.tables.items():
                await backend.tables[name].write(rows, supervisor)
            await camera.tracker.apply(backend, backend.settings.plan(found.values))

    action = AuditAction(
        "restore_settings",
        found.values,
        about=dict.fromkeys(found.tables, (None, None)),
        rewrites=tuple(subject for name in found.tables for subject in procedures.subjects_of_table(name)),
        warning="The look-up table may be part written. Load the file again.",
    )
    return await (await start_job(camera, action, work, lambda _, change: change, check)).outcome()


@asynccontextmanager
async def _whole_or_undone(
    camera: Camera, backend: CameraBackend, supervisor: Supervisor, tables: Iterable[str]
) -> AsyncIterator[None]:
    """If the block fails, put the settings and these tables back as they were."""
    before = backend.settings
    old = {name: await backend.tables[name].read(supervisor) for name in tables}
    camera.tracker.picture_changes()
    try:
        yield
    except CamlinkError as error:
        try:
            await backend.restore_overrides()
            for name, rows in old.items():
                await backend.tables[name].write(rows, Unsupervised())
            await camera.tracker.apply(backend, before)
        except CamlinkError:
            error.add("The camera is part restored, and could not be put back. Restore it again.", undone=False)
        else:
            error.add("Its settings are as they were.")
        raise


def _rows(backend: CameraBackend, name: str, columns: Mapping[str, list[int]]) -> list[Row]:
    if name not in _TABLES:
        raise InvalidValue(f"A backup has no table {quoted(name)}.")
    shape = backend.require_table(name).shape
    wanted = [column.name for column in shape.columns]
    if set(columns) != set(wanted) or len({len(values) for values in columns.values()}) != 1:
        raise InvalidValue(f"The table {name} needs the columns {' and '.join(wanted)}, of one length.")
    rows = list(zip(*(columns[column] for column in wanted), strict=True))
    try:
        shape.check(rows)
    except InvalidValue as error:
        error.add(f"That is the table {name}.")
        raise
    return rows
