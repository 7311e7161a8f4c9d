"""The BC family: its capabilities, its triggers, and how the probe finds it."""

import math
from collections.abc import AsyncIterator

from camlinkd.cameras.capabilities import Trigger
from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.family import LEGACY, Family, Hints, WireProtocol
from camlinkd.cameras.control.inspection import Verdict, judge, refusal_verdict, try_read
from camlinkd.cameras.control.settings import plan_of
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.driver import BCDriver
from camlinkd.cameras.families.bc.models import bc_model
from camlinkd.cameras.families.bc.raw_access import BCRawAccess
from camlinkd.cameras.families.bc.sensors import SENSORS
from camlinkd.cameras.families.bc.tables import Lut, bc_tables
from camlinkd.cameras.families.bc.timing import COUNTS_PER_HERTZ, COUNTS_PER_SECOND, exposure_step, factor_x
from camlinkd.cameras.families.bc.user_sets import BCUserSets
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.settings import Settings
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraError, WrongState
from camlinkd.links.buses.base import RESPONSE_SECONDS, Bus
from camlinkd.links.buses.gencp import BAUDS, GenCPBus
from camlinkd.links.link import Link

_SEQUENCING = (at.SEQUENCER, at.SEQUENCE_LENGTH, at.WIDTH, at.HEIGHT)
_FIXED_BAUD = "A BC camera also ignores the legacy protocol while another program has fixed its baud rate"
_MIRRORED = {0x76: 0x20_407C, 0x82: at.WIDTH, 0x84: at.HEIGHT, 0x87: at.PIXEL_SIZE, 0x91: at.TRIGGER_MODE}
_MIRRORED[0x89] = 0x21_F29C  # The manual gives these two different defaults.


async def inspect_bc(backend: RegisterBackend) -> AsyncIterator[Verdict]:
    state, gencp = backend.driver.state, backend.driver.bus.protocol == "gencp"
    yield await refusal_verdict(backend.driver.bus, 0x70_0000, "no register" if gencp else "refused")
    found = [f"0x{address:X}" for address in at.FORMAT_STATUS if address in state]
    yield judge(bool(found), "ApplyImageFormat is at one of two addresses", " and ".join(found) or "at neither")
    yield judge(backend.output_running, "AcquisitionCommand reads 8, unless it was stopped", str(state[at.ACQUISITION]))
    product = state[at.RATE] / COUNTS_PER_HERTZ * state[at.INTERVAL] / COUNTS_PER_SECOND
    yield judge(math.isclose(product, 1, rel_tol=1e-3), "Frame rate times interval is 1", f"{product:.5f}")
    subject = "The window counts output pixels"
    if factor_x(state) == 1:
        yield Verdict("untested", subject, "run this again with horizontal binning on")
    else:
        yield judge(
            state[at.WIDTH] * factor_x(state) <= SENSORS[backend.model.name].width, subject, str(state[at.WIDTH])
        )
    if gencp:
        subject = "GenCP carries blocks of words"
        try:
            await backend.driver.bus.read_words(at.LUT, 256)
            yield judge(
                backend.driver.bus.block_words > 1, subject, f"{4 * backend.driver.bus.block_words} bytes at a time"
            )
        except CameraError as error:
            yield judge(False, subject, error.detail)
    if not state.get(at.CURRENT_BAUD):
        for legacy, address in _MIRRORED.items():
            value = await try_read(backend.raw.bus_for(legacy, "legacy"), legacy)
            subject = f"Legacy 0x{legacy:X} mirrors {backend.model.registers[address].name}"
            yield judge(value == state[address], subject, f"{value} and {state[address]}")


class BCBackend(RegisterBackend):
    """A BC camera, with its user sets, its tables and a video output that can be stopped."""

    driver: BCDriver
    user_sets: BCUserSets

    def __init__(self, model: Model, bus: Bus, stored: StoredState) -> None:
        super().__init__(driver := BCDriver(model, bus, stored))
        self.user_sets, self._lut = BCUserSets(driver), Lut(driver)
        self.tables, self.raw = bc_tables(driver, self._lut), BCRawAccess(driver, self.user_sets, self._lut)

    async def load(self) -> None:
        await super().load()
        if self.driver.notes.sets:
            await self.user_sets.note_sequence()

    def forget_volatile(self) -> None:
        super().forget_volatile()
        self.driver.notes.sequence, self._lut.was_lost = (), None
        self.driver.notes.unsaved.clear()

    async def check_tables(self, *, again: bool = False) -> None:
        if not self.driver.state[at.LUT_ENABLE]:
            self._lut.was_lost = None
        elif again or self._lut.was_lost is None:
            self._lut.was_lost = await self._lut.is_lost()

    @property
    def lost_tables(self) -> list[str]:
        return ["lut"] if self.driver.state[at.LUT_ENABLE] and self._lut.was_lost else []

    def trigger(self) -> Trigger:
        super().trigger()
        if not self.output_running:
            raise WrongState("The camera's output is stopped, so it takes no trigger. Start the acquisition.")
        if self.driver.state[at.LEVEL_MODE]:
            return Trigger(width_us=self.driver.state[at.EXPOSURE] * exposure_step(self.driver.state), shortest_us=14.8)
        return Trigger(software=self.driver.state[at.TRIGGER_SOURCE] == at.SOFTWARE)

    async def fire_software_trigger(self) -> None:
        await self.driver.command(at.SOFTWARE_TRIGGER, 8, "trigger", RESPONSE_SECONDS)

    def check(self, target: Settings, *, discard: bool) -> None:
        planned = plan_of(target).target
        if planned[at.SEQUENCER] and any(planned[address] != self.driver.state[address] for address in _SEQUENCING):
            self.driver.notes.check_sequence(self.driver.notes.sequence[: planned[at.SEQUENCE_LENGTH]], planned)

    @property
    def output_running(self) -> bool:
        return self.driver.output_running

    async def set_output(self, *, running: bool) -> None:
        await self.driver.cache.refresh([at.ACQUISITION])
        self.driver.stored.overridden_registers.pop(at.ACQUISITION, None)
        if self.output_running != running:
            await self.driver.cache.write(self.model.registers[at.ACQUISITION], at.START if running else at.STOP)

    async def read(self, feature: str | None, *, beside_job: bool) -> Settings:
        if feature == "Timestamp" and at.TIMESTAMP in self.driver.state:
            await self.driver.cache.check_identity()
            await self.driver.bus.write(at.TIMESTAMP_LATCH, 1)
        return await super().read(feature, beside_job=beside_job)


def _gencp_buses(link: Link, hints: Hints) -> list[Bus]:
    # Where the far end sets the rate, deadlines must allow for the slowest.
    bauds = (hints.baud,) if hints.baud else BAUDS if link.sets_baud else BAUDS[-1:]
    return [GenCPBus(link, baud) for baud in bauds]


FAMILY = Family(
    names=SENSORS,
    model=lambda name, protocol: bc_model(name, protocol) if name in SENSORS else None,
    protocols=(WireProtocol("gencp", BAUDS, _gencp_buses, lambda bus: bus.read_text(0x44, 64)), LEGACY),
    backend=BCBackend,
    inspection=inspect_bc,
    advice=lambda hints: _FIXED_BAUD if hints.protocol == "legacy" else None,
)
