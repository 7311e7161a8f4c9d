"""User sets, flat-field correction and tables, for whichever camera has them."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from camlinkd.cameras.driver import Driver
from camlinkd.cameras.procedures import (
    FFC_BANKS,
    USER_SETS,
    Calibration,
    Coefficients,
    FlatField,
    FlatFieldState,
    Supervisor,
    Table,
    UserSets,
)
from camlinkd.errors import InvalidRequest, Unsupported
from camlinkd.formats.tables import Row
from camlinkd.imaging.statistics import column_means, non_uniformity
from camlinkd.runtime.bank_change import FFC_DOUBT, FFC_TABLE
from camlinkd.runtime.camera import Camera
from camlinkd.runtime.jobs import Job
from camlinkd.runtime.live import Deed
from camlinkd.runtime.settings import Change, Values
from camlinkd.runtime.supervisor import start_job
from camlinkd.runtime.versions import Expected

T = TypeVar("T")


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


def user_sets(driver: Driver) -> UserSets:
    return _offered(driver, driver.user_sets, "user sets")


def flat_field(driver: Driver) -> FlatField:
    return _offered(driver, driver.flat_field, "flat-field correction")


def table(driver: Driver, name: str) -> Table:
    return _offered(driver, driver.tables.get(name), f"{name.replace('_', ' ')} table")


async def save_user_set(
    camera: Camera, number: int, *, startup: bool = False, start_with: int | None = None, expected: Expected = None
) -> Job[Done]:
    """`startup` is short for starting with this very set."""
    if startup and start_with not in (None, number):
        raise InvalidRequest("startup and start_with name different sets. Give only one of them.")

    def check(driver: Driver) -> None:
        user_sets(driver).check_number(number, writing=True)
        if start_with is not None:
            user_sets(driver).check_startup(start_with)

    async def work(driver: Driver, supervisor: Supervisor) -> list[str]:
        await user_sets(driver).save(number, supervisor, start_with=number if startup else start_with)
        return [
            f"{each.switch} is saved as on, but no user set holds the {name.upper()}. After a power cut this set "
            f'gives a black picture until the {name.upper()} is written again, as on_connect = "restore" does.'
            for name, each in driver.tables.items()
            if each.switch and driver.model.by_name[each.switch].read(driver.state)
        ]

    deed = _flash_deed("user_set_save", f"user set {number}", "Save")
    return await start_job(camera, deed, work, _done, check, saves=True, versioned=[USER_SETS], expected=expected)


async def erase_user_set(camera: Camera, number: int, *, expected: Expected = None) -> Job[Done]:
    return await start_job(
        camera,
        _flash_deed("user_set_erase", f"user set {number}", "Erase"),
        lambda driver, supervisor: user_sets(driver).erase(number, supervisor),
        _done,
        lambda driver: user_sets(driver).check_number(number, writing=True),
        versioned=[USER_SETS],
        expected=expected,
    )


async def load_user_set(camera: Camera, number: int, *, discard: bool = False, expected: Expected = None) -> Job[Done]:
    async def work(driver: Driver, supervisor: Supervisor) -> list[str]:
        replaced = user_sets(driver).unsaved_tables
        camera.picture_changes(may_reshape=True)
        await user_sets(driver).load(number, supervisor, discard=discard)
        return [
            f"The {name.replace('_', ' ')} table had not been saved, and the one in flash has replaced it."
            for name in replaced
        ]

    doubt = "The set may not have been loaded. Load it again."
    return await start_job(
        camera,
        _deed("user_set_load", f"user set {number}", all_settings(camera), doubt),
        work,
        _done,
        lambda driver: user_sets(driver).check_number(number, writing=False),
        versioned=[USER_SETS],
        expected=expected,
    )


async def flat_field_state(camera: Camera) -> FlatFieldState:
    ffc = flat_field(camera.connection.require())
    await camera.read("FFCStatus")
    if not (frame := camera.stream and camera.stream.current):
        return ffc.state()
    flatness = await asyncio.to_thread(lambda: non_uniformity(column_means(frame.pixels)))
    return replace(ffc.state(), flatness=round(flatness, 2))


async def calibrate_dark(camera: Camera, *, target: int, look: bool, expected: Expected = None) -> Job[Calibration]:
    async def work(driver: Driver, supervisor: Supervisor) -> Calibration:
        camera.picture_changes()
        return await flat_field(driver).calibrate_dark(supervisor, target=target, look=look)

    return await start_job(
        camera,
        _deed(
            "ffc_calibrate_dark", "ffc", ("ffc offsets",), "The FFC offsets may be part changed. Calibrate dark again."
        ),
        work,
        lambda result, _: result,
        flat_field,
        versioned=["ffc"],
        expected=expected,
    )


async def calibrate_flat(
    camera: Camera, *, target: int | None, margin: int, look: bool, expected: Expected = None
) -> Job[Calibration]:
    async def work(driver: Driver, supervisor: Supervisor) -> Calibration:
        camera.picture_changes()
        return await flat_field(driver).calibrate_flat(supervisor, target=target, margin=margin, look=look)

    return await start_job(
        camera,
        _deed(
            "ffc_calibrate_flat",
            "ffc",
            ("ffc gains", "ffc pixels"),
            "The FFC gains may be part changed. Calibrate flat again.",
        ),
        work,
        lambda result, _: result,
        flat_field,
        versioned=["ffc"],
        expected=expected,
    )


async def save_bank(camera: Camera, bank: str, *, expected: Expected = None) -> Job[Done]:
    return await start_job(
        camera,
        _flash_deed("ffc_save", f"bank {bank}", "Save"),
        lambda driver, supervisor: flat_field(driver).save(bank, supervisor),
        _done,
        flat_field,
        saves=True,
        versioned=[FFC_BANKS, "ffc"],
        expected=expected,
    )


async def load_bank(camera: Camera, bank: str, *, discard: bool = False, expected: Expected = None) -> Job[Done]:
    async def work(driver: Driver, supervisor: Supervisor) -> list[str]:
        ffc, warnings = flat_field(driver), []
        camera.picture_changes()
        await ffc.load(bank, supervisor, discard=discard)
        if any(each.name == bank and each.contents == "unknown" for each in ffc.banks()):
            warnings.append(
                f"Nothing was ever saved to bank {bank} through this service, so it may hold no calibration. "
                "Check the picture."
            )
        if (mode := ffc.state().mode) != "On":
            effect = "the picture does not change" if mode == "Off" else "the table is not fully in use"
            warnings.append(f"FFCMode is {mode}, so {effect}. Set it to On.")
        return warnings

    deed = _deed("ffc_load", f"bank {bank}", (*FFC_TABLE, "ffc bank"), FFC_DOUBT)
    return await start_job(camera, deed, work, _done, flat_field, versioned=[FFC_BANKS, "ffc"], expected=expected)


async def clear_coefficients(camera: Camera, *, expected: Expected = None) -> Job[Done]:
    async def work(driver: Driver, supervisor: Supervisor) -> None:
        camera.picture_changes()
        await flat_field(driver).clear(supervisor)

    deed = _deed("ffc_clear", "ffc", FFC_TABLE, FFC_DOUBT)
    return await start_job(camera, deed, work, _done, flat_field, versioned=["ffc"], expected=expected)


async def edit_coefficients(
    camera: Camera, coefficients: Coefficients, *, expected: Expected = None
) -> Job[TableWritten]:
    async def work(driver: Driver, supervisor: Supervisor) -> bool:
        camera.picture_changes()
        return await flat_field(driver).edit(coefficients, supervisor)

    return await start_job(
        camera,
        _deed(
            "ffc_write", "ffc", ("ffc pixels",), "The working FFC table may be part changed. Write those pixels again."
        ),
        work,
        written,
        flat_field,
        versioned=["ffc"],
        expected=expected,
    )


async def read_table(camera: Camera, name: str, present: Callable[[list[Row]], T]) -> Job[T]:
    return await start_job(
        camera,
        Deed(f"{name}_read"),
        lambda driver, supervisor: table(driver, name).read(supervisor),
        lambda rows, _: present(rows),
        lambda driver: table(driver, name),
        versioned=[name],
    )


async def write_table(
    camera: Camera, name: str, rows: Sequence[Row], *, expected: Expected = None
) -> Job[TableWritten]:
    async def work(driver: Driver, supervisor: Supervisor) -> bool:
        camera.picture_changes()
        return await table(driver, name).write(rows, supervisor)

    doubt = f"The {name.replace('_', ' ')} table may be part written. Write it again."
    return await start_job(
        camera,
        _deed(f"{name}_write", name, subjects_of_table(name), doubt),
        work,
        written,
        lambda driver: table(driver, name).shape.check(rows),
        versioned=[name],
        expected=expected,
    )


def _done(warnings: list[str] | None, change: Change) -> Done:
    return Done(change.after.revision, change.values, warnings=warnings or [])


def _deed(action: str, subject: str, rewrites: tuple[str, ...], doubt: str) -> Deed:
    return Deed(action, about={subject: (None, None)}, rewrites=rewrites, doubt=doubt)


def _flash_deed(action: str, subject: str, verb: str) -> Deed:
    return _deed(action, subject, (subject,), f"What {subject} holds is not known. {verb} it again.")


def subjects_of_table(name: str) -> tuple[str, ...]:
    return FFC_TABLE if name == "ffc" else (name,)


def all_settings(camera: Camera) -> tuple[str, ...]:
    """As subjects of a warning."""
    return ("settings", *(feature.name for feature in camera.model.features if feature.writable))


def written(verified: bool, change: Change) -> TableWritten:
    return TableWritten(change.after.revision, change.values, verified)


def _offered(driver: Driver, ability: T | None, name: str) -> T:
    if ability is None:
        known = "The generic profile of the" if driver.model.generic else "The"
        raise Unsupported(f"{known} {driver.model.name} has no {name}. A camera's `capabilities` list what it has.")
    return ability
