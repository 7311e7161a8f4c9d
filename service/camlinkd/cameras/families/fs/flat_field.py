"""Flat-field calibration, and the areas that keep its result."""

import asyncio
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from camlinkd.cameras.capabilities import (
    FFC_BANKS,
    Bank,
    Calibration,
    Coefficients,
    Finding,
    FlatField,
    FlatFieldState,
    Supervisor,
)
from camlinkd.cameras.control.settings import plan_of
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs import features as mode
from camlinkd.cameras.families.fs.driver import FSDriver
from camlinkd.cameras.families.fs.notes import BANKS, PARTS, area_number
from camlinkd.cameras.families.fs.working_table import WorkingTable
from camlinkd.cameras.model.registers import State
from camlinkd.cameras.settings import Settings
from camlinkd.errors import InvalidValue, WrongState
from camlinkd.imaging.statistics import column_means, non_uniformity

Profile = NDArray[np.float64]

_CLEAR_GAINS, _CLEAR_OFFSETS = 1 << 4, 1 << 1
_LOAD_FACTORY, _SAVE, _LOAD = 1 << 3, 1 << 6, 1 << 7
_DARK_BITS, _FLAT_BITS = 0b10011, 0b01100
_FINDINGS = (
    Finding(0, "Some pixels are darker than the offset target.", "Lower the dark calibration's target."),
    Finding(1, "Some dark levels are too high to correct.", "Cover the lens fully, or raise the dark target."),
    Finding(
        2, "Some pixels get too little light to reach the target.", "Add light, clean the lens, or lower the target."
    ),
    Finding(3, "Some pixels are brighter than the target.", "Raise the target, or reduce the light or the exposure."),
    Finding(4, "The dark level is always 0.", "Calibrate dark again; if it stays so, have the camera checked."),
)

# Our own thresholds, on the 8-bit scale.
_DARK_BELOW = 32
_SATURATED_FROM = 254
_LINES_AVERAGED, _FRAMES_AVERAGED = 256, 16
_LARGE_SPREAD_PERCENT = 5


class FSFlatField(FlatField):
    """The camera calibrates itself. This steps it through its modes, and checks the picture before and after."""

    def __init__(self, driver: FSDriver) -> None:
        self._driver = driver

    def state(self) -> FlatFieldState:
        state, notes = self._driver.state, self._driver.notes
        changed = " and ".join(notes.changed_since(state))
        return FlatFieldState(
            mode=str(self._driver.model.by_name["FFCMode"].read(state)),
            status=_findings(state[at.FFC_STATUS]),
            stale=bool(changed),
            stale_reason=f"{changed} changed since this table was made. Calibrate dark and flat." if changed else None,
            unsaved=notes.unsaved,
            last_calibration=notes.last,
            loaded_bank=notes.bank,
        )

    def check_saved(self, what: str, *, discard: bool) -> None:
        self._driver.notes.check_saved(what, discard=discard)

    def banks(self) -> list[Bank]:
        areas = {name: area_number(name, self._driver.state) for name in BANKS}
        return [Bank("factory", areas.pop("factory"), False, "factory")] + [
            Bank(name, area, True, "saved" if area in self._driver.notes.areas else "unknown")
            for name, area in areas.items()
        ]

    def selected_bank(self, settings: Settings) -> str:
        state = plan_of(settings).target
        return str(state[at.FFC_BANK]) if state[at.FFC_STORE_MODE] else "user"

    def bank_asked_for(self, target: Settings) -> str | None:
        plan = plan_of(target)
        names_one = plan.target[at.FFC_STORE_MODE] and plan.asked & {at.FFC_STORE_MODE, at.FFC_BANK}
        return self.selected_bank(target) if names_one else None

    async def calibrate_dark(self, supervisor: Supervisor, *, target: int, look: bool) -> Calibration:
        before = await self._grab_first(supervisor, look)
        if before is not None and (level := self._before_digital_gain(before.mean())) >= _DARK_BELOW:
            raise WrongState(
                f"The lens seems uncovered: the picture's level is {level:.0f} of 255, and dark is below "
                f"{_DARK_BELOW}. Cover it, and try again.",
                level=round(level, 1),
            )
        steps = [{at.FFC_MODE: mode.FFC_OFF}, {at.FFC_OFFSET_TARGET: target}, {at.FFC_MODE: mode.FFC_AUTO_OFFSET}]
        return await self._calibrate("dark", steps, mode.FFC_OFFSET_ONLY, before, supervisor)

    async def calibrate_flat(
        self, supervisor: Supervisor, *, target: int | None, margin: int, look: bool
    ) -> Calibration:
        before = await self._grab_first(supervisor, look)
        if before is not None:
            self._check_white(before)
            if self._driver.state[at.FFC_MODE] != mode.FFC_OFF:
                # With its offset taken off, a saturated pixel reads less than 255.
                await self._driver.overrides.write({at.FFC_MODE: mode.FFC_OFF})
                self._check_unsaturated(await self._profile(supervisor, 0.1))
        automatic = target is None
        steps = [] if self._driver.state[at.FFC_MODE] == mode.FFC_OFFSET_ONLY else [{at.FFC_MODE: mode.FFC_OFFSET_ONLY}]
        steps.append({at.FFC_GAIN_TARGET: margin if target is None else target})
        steps.append({at.FFC_MODE: mode.FFC_AUTO_TARGET if automatic else mode.FFC_AUTO_GAIN})
        return await self._calibrate("flat", steps, mode.FFC_ON, before, supervisor)

    async def save(self, bank: str, supervisor: Supervisor) -> None:
        area = area_number(bank, self._driver.state)
        if bank == "factory":
            raise InvalidValue("The factory's area can only be loaded. Save to user, or to a bank from 0 to 7.")
        self._driver.rewritten.add(FFC_BANKS)
        await self._run_on(bank, _SAVE, "save the table", supervisor)
        self._driver.notes.saved(area)

    async def load(self, bank: str, supervisor: Supervisor, *, discard: bool) -> None:
        area = area_number(bank, self._driver.state)
        self._driver.notes.check_saved("Loading a bank", discard=discard)
        # Should this be interrupted, nobody knows which table stands.
        self._driver.notes.area = None
        self._driver.rewritten.add("ffc")
        with self._driver.procedure():
            await self._run_on(bank, _LOAD_FACTORY if bank == "factory" else _LOAD, "load a table", supervisor)
        self._driver.notes.loaded(area, self._driver.state)

    async def edit(self, coefficients: Coefficients, supervisor: Supervisor) -> bool:
        return await WorkingTable(self._driver).edit(coefficients, supervisor)

    async def clear(self, supervisor: Supervisor) -> None:
        supervisor.step(0, "clearing")
        self._driver.notes.edited()
        self._driver.rewritten.add("ffc")
        for command, bit in ((at.CLEAR_COMMAND, _CLEAR_GAINS), (at.FFC_COMMAND, _CLEAR_OFFSETS)):
            await self._driver.repeatable_command(command, bit)
            await self._driver.wait_until_idle()
        # Nothing is lost when a cleared table is replaced.
        self._driver.notes.loaded(None, self._driver.state)

    async def _run_on(self, bank: str, command: int, what: str, supervisor: Supervisor) -> None:
        """The store mode and the bank are settings too, so they get their values back afterwards."""
        selection = {at.FFC_STORE_MODE: 1, at.FFC_BANK: int(bank)} if bank.isdigit() else {at.FFC_STORE_MODE: 0}
        for address, value in selection.items() if bank != "factory" else ():
            supervisor.step(0.2, "selecting the area")
            await self._driver.overrides.write({address: value}, always=True)
        supervisor.step(0.5, "sending the command")
        await self._driver.command(at.FFC_COMMAND, command, what)
        await self._driver.wait_until_idle()

    async def _calibrate(
        self,
        step: Literal["dark", "flat"],
        steps: list[State],
        then: int,
        before: Profile | None,
        supervisor: Supervisor,
    ) -> Calibration:
        driver = self._driver
        for number, write in enumerate(steps, 1):
            supervisor.step(0.2 + 0.1 * number, "calibrating")
            if number == len(steps):
                driver.notes.edited()
                driver.rewritten.add("ffc")
            await driver.overrides.write(write, always=True)
        await driver.wait_until_idle()
        driver.notes.renewed(PARTS[step == "dark"], driver.state)
        driver.cache.invalid.add(at.FFC_STATUS)
        await driver.cache.reread_invalid()
        await driver.overrides.write({at.FFC_MODE: then})
        driver.overrides.keep(at.FFC_MODE, at.FFC_OFFSET_TARGET, at.FFC_GAIN_TARGET)
        status = _findings(driver.state[at.FFC_STATUS] & (_DARK_BITS if step == "dark" else _FLAT_BITS))
        after = None if before is None else await self._profile(supervisor, 0.8)
        level = None if before is None else round(float(before.mean()), 1)
        spread = _flatness(step, after)
        driver.notes.last = Calibration(
            step, not status, status, level, _flatness(step, before), spread, _spread_warnings(step, spread)
        )
        return driver.notes.last

    async def _grab_first(self, supervisor: Supervisor, look: bool) -> Profile | None:
        driver = self._driver
        driver.require_video()
        if driver.state[at.TEST_PATTERN]:
            raise WrongState("The camera shows a test pattern, so it cannot be calibrated. Set TestPattern to Off.")
        if driver.state[at.FFC_MODE] not in mode.FFC_VIEWING_MODES.values():
            raise WrongState("Another program has left the camera in a working mode. Set FFCMode to On or Off.")
        return await self._profile(supervisor, 0) if look and supervisor.can_grab else None

    async def _profile(self, supervisor: Supervisor, progress: float) -> Profile:
        """Each pixel's mean, on the 8-bit scale."""
        supervisor.step(progress, "measuring the picture")
        profiles, lines = [], list[int]()
        while sum(lines) < _LINES_AVERAGED and len(lines) < _FRAMES_AVERAGED:
            frame = await supervisor.grab()
            profiles.append(await asyncio.to_thread(column_means, frame))
            lines.append(len(frame))
        means: Profile = np.average(profiles, axis=0, weights=lines)
        return means / 4 if self._driver.state[at.TEN_BITS] else means

    def _before_digital_gain(self, level: float) -> float:
        floor = self._driver.state[at.FFC_OFFSET_TARGET]
        return float(level - floor) / (1 + self._driver.state[at.DIGITAL_GAIN] / 64) + floor

    def _check_unsaturated(self, profile: Profile) -> None:
        if saturated := int((profile >= _SATURATED_FROM).sum()):
            old_gains = self._driver.state[at.FFC_MODE] == mode.FFC_ON
            hint = " If the old table's gains cause it, set FFCMode to OffsetOnly first." if old_gains else ""
            raise WrongState(
                f"The picture is saturated in {saturated} of {len(profile)} pixels (mean level {profile.mean():.0f} "
                f"of 255). Reduce the light, the exposure or the gain, and try again.{hint}",
                level=round(float(profile.mean()), 1),
            )

    def _check_white(self, profile: Profile) -> None:
        self._check_unsaturated(profile)
        if (level := self._before_digital_gain(profile.mean())) < _DARK_BELOW:
            raise WrongState(
                f"The picture is black: its level is {level:.0f} of 255, and at least {_DARK_BELOW} is needed. "
                "Uncover the lens, light a white target, and try again.",
                level=round(level, 1),
            )


def _findings(status: int) -> list[Finding]:
    return [finding for finding in _FINDINGS if status >> finding.bit & 1]


def _spread_warnings(step: str, spread: float | None) -> list[str]:
    if spread is None or spread <= _LARGE_SPREAD_PERCENT:
        return []
    cure = "Cover the lens fully" if step == "dark" else "Fill the line with an even white that does not move"
    return [
        f"The picture still has a spread of {spread:.1f} %, and a good calibration leaves under "
        f"{_LARGE_SPREAD_PERCENT} %. {cure}, and calibrate {step} again."
    ]


def _flatness(step: str, profile: Profile | None) -> float | None:
    if profile is None:
        return None
    return round(float(np.ptp(profile)) / 2.55 if step == "dark" else non_uniformity(profile), 2)
