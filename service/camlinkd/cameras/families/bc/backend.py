"""The BC family: its capabilities, its triggers, and how the probe finds it."""

from camlinkd.cameras.capabilities import Trigger
from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.family import LEGACY, Family, Hints, WireProtocol
from camlinkd.cameras.control.settings import plan_of
from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.driver import BCDriver
from camlinkd.cameras.families.bc.inspection import inspect_bc
from camlinkd.cameras.families.bc.models import bc_model
from camlinkd.cameras.families.bc.raw_access import BCRawAccess
from camlinkd.cameras.families.bc.sensors import SENSORS
from camlinkd.cameras.families.bc.tables import Lut, bc_tables
from camlinkd.cameras.families.bc.timing import exposure_step
from camlinkd.cameras.families.bc.user_sets import BCUserSets
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.settings import Settings
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import WrongState
from camlinkd.links.buses.base import RESPONSE_SECONDS, Bus
from camlinkd.links.buses.gencp import BAUDS, GenCPBus
from camlinkd.links.link import Link

_SEQUENCING = (at.SEQUENCER, at.SEQUENCE_LENGTH, at.WIDTH, at.HEIGHT)
_FIXED_BAUD = "A BC camera also ignores the legacy protocol while another program has fixed its baud rate"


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
