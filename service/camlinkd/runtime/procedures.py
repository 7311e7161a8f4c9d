"""User sets, flat-field correction and tables, for whichever camera has them."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

from camlinkd.access.audit import AuditAction
from camlinkd.cameras.backend import CameraBackend
from camlinkd.cameras.capabilities import (
    FFC_BANKS,
    USER_SETS,
    Calibration,
    Coefficients,
    FlatField,
    FlatFieldState,
    Supervisor,
)
from camlinkd.cameras.settings import Change, Values
from camlinkd.errors import InvalidRequest
from camlinkd.formats.tables import Row
from camlinkd.imaging.statistics import column_means, non_uniformity
from camlinkd.runtime.bank_change import FFC_TABLE, FFC_WARNING
from camlinkd.runtime.camera import Camera, Check
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.supervisor import start_job
from camlinkd.runtime.versions import Expected

T = TypeVar("T")
R = TypeVar("R")

_BANKS = (FFC_BANKS, "ffc")


@dataclass(frozen=True)
class Done:
    revision: int
    values: Values
    """The features that changed."""
    warnings: list[str] = field(default_factory=list, kw_only=True)
    """What the user may expect of this and did not get, in sentences."""


@dataclass(frozen=True)
class TableWritten(Done):
    verified: bool
    """False only for an FFC table that could not be looked at, for want of frames."""


async def save_user_set(
    camera: Camera, number: int, *, startup: bool = False, start_with: int | None = None, expected: Expected = None
) -> Job[Done]:
    """`startup` is short for starting with this very set."""
    if startup and start_with not in (None, number):
        raise InvalidRequest("startup and start_with name different sets. Give only one of them.")

    def check(backend: CameraBackend) -> None:
        backend.require_user_sets().check_number(number, writing=True)
        if start_with is not None:
            backend.require_user_sets().check_startup(start_with)

    async def work(backend: CameraBackend, supervisor: Supervisor) -> list[str]:
        await backend.require_user_sets().save(number, supervisor, start_with=number if startup else start_with)
        return [
            f"{each.switch} is saved as on, but no user set holds the {name.upper()}. After a power cut this set "
            f'gives a black picture until the {name.upper()} is written again, as on_connect = "restore" does.'
            for name, each in backend.tables.items()
            if each.switch and backend.settings.value(each.switch)
        ]

    action = _flash_action("user_set_save", f"user set {number}", "Save")
    return await start_job(camera, action, work, _done, check, saves=True, versioned=[USER_SETS], expected=expected)


async def erase_user_set(camera: Camera, number: int, *, expected: Expected = None) -> Job[Done]:
    async def work(backend: CameraBackend, supervisor: Supervisor) -> None:
        await backend.require_user_sets().erase(number, supervisor)

    action, check = _flash_action("user_set_erase", f"user set {number}", "Erase"), _has_set(number, writing=True)
    return await start_job(camera, action, work, _done, check, versioned=[USER_SETS], expected=expected)


async def load_user_set(camera: Camera, number: int, *, discard: bool = False, expected: Expected = None) -> Job[Done]:
    async def work(backend: CameraBackend, supervisor: Supervisor) -> list[str]:
        replaced = backend.require_user_sets().unsaved_tables
        camera.tracker.picture_changes(may_reshape=True)
        await backend.require_user_sets().load(number, supervisor, discard=discard)
        return [
            f"The {name.replace('_', ' ')} table had not been saved, and the one in flash has replaced it."
            for name in replaced
        ]

    every = ("settings", *(feature.name for feature in camera.model.features if feature.writable))
    action = _action("user_set_load", f"user set {number}", every, "The set may not have been loaded. Load it again.")
    check = _has_set(number, writing=False)
    return await start_job(camera, action, work, _done, check, versioned=[USER_SETS], expected=expected)


def _has_set(number: int, *, writing: bool) -> Check:
    return lambda backend: backend.require_user_sets().check_number(number, writing=writing)


async def flat_field_state(camera: Camera) -> FlatFieldState:
    ffc = camera.require_backend().require_flat_field()
    await camera.read("FFCStatus")
    if not (frame := camera.stream and camera.stream.current):
        return ffc.state()
    flatness = await asyncio.to_thread(lambda: non_uniformity(column_means(frame.pixels)))
    return replace(ffc.state(), flatness=round(flatness, 2))


async def calibrate_dark(camera: Camera, *, target: int, look: bool, expected: Expected = None) -> Job[Calibration]:
    async def work(ffc: FlatField, supervisor: Supervisor) -> Calibration:
        return await ffc.calibrate_dark(supervisor, target=target, look=look)

    warning = "The FFC offsets may be part changed. Calibrate dark again."
    action = _action("ffc_calibrate_dark", "ffc", ("ffc offsets",), warning)
    return await _ffc_job(camera, action, work, lambda result, _: result, ["ffc"], expected)


async def calibrate_flat(
    camera: Camera, *, target: int | None, margin: int, look: bool, expected: Expected = None
) -> Job[Calibration]:
    async def work(ffc: FlatField, supervisor: Supervisor) -> Calibration:
        return await ffc.calibrate_flat(supervisor, target=target, margin=margin, look=look)

    warning = "The FFC gains may be part changed. Calibrate flat again."
    action = _action("ffc_calibrate_flat", "ffc", ("ffc gains", "ffc pixels"), warning)
    return await _ffc_job(camera, action, work, lambda result, _: result, ["ffc"], expected)


async def save_bank(camera: Camera, bank: str, *, expected: Expected = None) -> Job[Done]:
    action = _flash_action("ffc_save", f"bank {bank}", "Save")
    return await _ffc_job(camera, action, lambda ffc, job: ffc.save(bank, job), _done, _BANKS, expected, saves=True)


async def load_bank(camera: Camera, bank: str, *, discard: bool = False, expected: Expected = None) -> Job[Done]:
    async def work(ffc: FlatField, supervisor: Supervisor) -> list[str]:
        await ffc.load(bank, supervisor, discard=discard)
        warnings = []
        if any(each.name == bank and each.contents == "unknown" for each in ffc.banks()):
            warnings.append(
                f"Nothing was ever saved to bank {bank} through this service, so it may hold no calibration. "
                "Check the picture."
            )
        if (mode := ffc.state().mode) != "On":
            effect = "the picture does not change" if mode == "Off" else "the table is not fully in use"
            warnings.append(f"FFCMode is {mode}, so {effect}. Set it to On.")
        return warnings

    action = _action("ffc_load", f"bank {bank}", (*FFC_TABLE, "ffc bank"), FFC_WARNING)
    return await _ffc_job(camera, action, work, _done, _BANKS, expected)


async def clear_coefficients(camera: Camera, *, expected: Expected = None) -> Job[Done]:
    action = _action("ffc_clear", "ffc", FFC_TABLE, FFC_WARNING)
    return await _ffc_job(camera, action, lambda ffc, job: ffc.clear(job), _done, ["ffc"], expected)


async def edit_coefficients(camera: Camera, edits: Coefficients, *, expected: Expected = None) -> Job[TableWritten]:
    warning = "The working FFC table may be part changed. Write those pixels again."
    action = _action("ffc_write", "ffc", ("ffc pixels",), warning)
    return await _ffc_job(camera, action, lambda ffc, job: ffc.edit(edits, job), written, ["ffc"], expected)


async def _ffc_job(
    camera: Camera,
    action: AuditAction,
    work: Callable[[FlatField, Supervisor], Awaitable[T]],
    answer: Callable[[T, Change], R],
    versioned: Sequence[str],
    expected: Expected,
    saves: bool = False,
) -> Job[R]:
    async def run(backend: CameraBackend, supervisor: Supervisor) -> T:
        if not saves:
            camera.tracker.picture_changes()
        return await work(backend.require_flat_field(), supervisor)

    check = CameraBackend.require_flat_field
    return await start_job(camera, action, run, answer, check, saves=saves, versioned=versioned, expected=expected)


async def read_table(camera: Camera, name: str, present: Callable[[list[Row]], T]) -> Job[T]:
    async def work(backend: CameraBackend, supervisor: Supervisor) -> list[Row]:
        return await backend.require_table(name).read(supervisor)

    action, check = AuditAction(f"{name}_read"), partial(CameraBackend.require_table, name=name)
    return await start_job(camera, action, work, lambda rows, _: present(rows), check, versioned=[name])


async def write_table(
    camera: Camera, name: str, rows: Sequence[Row], *, expected: Expected = None
) -> Job[TableWritten]:
    def check(backend: CameraBackend) -> None:
        backend.require_table(name).shape.check(rows)

    async def work(backend: CameraBackend, supervisor: Supervisor) -> bool:
        camera.tracker.picture_changes()
        return await backend.require_table(name).write(rows, supervisor)

    warning = f"The {name.replace('_', ' ')} table may be part written. Write it again."
    action = _action(f"{name}_write", name, subjects_of_table(name), warning)
    return await start_job(camera, action, work, written, check, versioned=[name], expected=expected)


def _done(warnings: list[str] | None, change: Change) -> Done:
    return Done(change.after.revision, change.values, warnings=warnings or [])


def _action(action: str, subject: str, rewrites: tuple[str, ...], warning: str) -> AuditAction:
    return AuditAction(action, about={subject: (None, None)}, rewrites=rewrites, warning=warning)


def _flash_action(action: str, subject: str, verb: str) -> AuditAction:
    return _action(action, subject, (subject,), f"What {subject} holds is not known. {verb} it again.")


def subjects_of_table(name: str) -> tuple[str, ...]:
    return FFC_TABLE if name == "ffc" else (name,)


def written(verified: bool, change: Change) -> TableWritten:
    return TableWritten(change.after.revision, change.values, verified)
