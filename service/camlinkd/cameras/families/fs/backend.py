"""The FS family: its capabilities, its triggers, its silence in external sync, and how the probe finds it."""

from collections.abc import AsyncIterator

from camlinkd.cameras.capabilities import Trigger
from camlinkd.cameras.control.backend import RegisterBackend
from camlinkd.cameras.control.driver import EVERYTHING
from camlinkd.cameras.control.family import Family, WireProtocol
from camlinkd.cameras.control.inspection import Verdict, judge, refusal_verdict
from camlinkd.cameras.control.raw_access import RawAccess
from camlinkd.cameras.control.settings import plan_of
from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs.driver import FSDriver
from camlinkd.cameras.families.fs.features import fs_model
from camlinkd.cameras.families.fs.flat_field import FSFlatField
from camlinkd.cameras.families.fs.notes import is_nine_bit
from camlinkd.cameras.families.fs.sensors import SENSORS
from camlinkd.cameras.families.fs.sync_recovery import FSWakeUp
from camlinkd.cameras.families.fs.user_sets import FSUserSets
from camlinkd.cameras.families.fs.working_table import WorkingTable
from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.settings import Settings
from camlinkd.cameras.stored_state import StoredState
from camlinkd.errors import CameraError, CameraTimeout, WrongState
from camlinkd.links.buses.base import Bus
from camlinkd.links.buses.sentech import SentechBus
from camlinkd.protocols import sentech

_COMMANDS = (at.CLEAR_COMMAND, at.FFC_COMMAND, at.SETTINGS_COMMAND)
_SHORTEST_PULSE_US = 3
_NO_SYNC = (
    "The camera is in external sync and has fallen silent, as it does without pulses on CC1 (or without its cable). "
    "Send pulses, or set TriggerMode to Off."
)
_MAY_BE_SILENT = "In external sync it is also silent without pulses on CC1: setting TriggerMode to Off wakes it"


async def inspect_fs(backend: RegisterBackend) -> AsyncIterator[Verdict]:
    state, pixels = backend.driver.state, SENSORS[backend.model.name].pixels
    yield await refusal_verdict(backend.driver.bus, 0x01, "command is unknown")
    yield judge(not state[at.BUSY], "BUSY reads 0 at rest", str(state[at.BUSY]))
    subject = "The AOI width is in pixels, low byte first"
    width = at.word(state, at.AOI_WIDTH)
    if width == pixels:
        yield judge(True, subject, f"it is the sensor's {pixels}")
    else:
        yield Verdict("untested", subject, f"it reads {width}; at the factory's settings it should be {pixels}")


class FSBackend(RegisterBackend):
    """An FS camera, with its flat-field correction and its one user set."""

    driver: FSDriver

    def __init__(self, model: Model, bus: Bus, stored: StoredState) -> None:
        super().__init__(driver := FSDriver(model, bus, stored))
        self.user_sets, self.flat_field = FSUserSets(driver), FSFlatField(driver)
        self.tables, self.raw = {"ffc": WorkingTable(driver)}, _FSRawAccess(driver)

    async def load(self) -> None:
        await super().load()
        self.driver.notes.first_seen(self.driver.state)

    def check_notes(self) -> None:
        if self.driver.notes.seen_with not in ({}, self.driver.camera_settings):
            self.forget_volatile()

    def check(self, target: Settings, *, discard: bool) -> None:
        # While it uses the banks, the camera never loads a table by itself.
        state, planned = self.driver.state, plan_of(target).target
        if is_nine_bit(planned) != is_nine_bit(state) and not (state[at.FFC_STORE_MODE] and planned[at.FFC_STORE_MODE]):
            self.driver.notes.check_saved("A change to or from output mode 11", discard=discard)

    def trigger(self) -> Trigger:
        super().trigger()
        state = self.driver.state
        if state[at.COMMUNICATION_MODE]:
            raise WrongState("The camera sends no video at present. Set CommunicationMode to Normal.")
        sensor = SENSORS[self.model.name]
        period = sensor.line_us(0, state)
        if state[at.EXPOSURE_MODE] == at.FIXED_EXPOSURE:
            period = max(period, at.word(state, at.EXPOSURE) * sensor.step_us + 5)
        shortest = max(_SHORTEST_PULSE_US, round(state[at.CHATTERING] * sensor.clock_us, 4))
        pulses = state[at.LINES_PER_FRAME]
        return Trigger(width_us=10, shortest_us=shortest, pulses=pulses, shortest_period_us=period)

    async def prepare_trigger(self) -> Trigger:
        return self.trigger() if self.driver.sync.may_fall_silent else await super().prepare_trigger()

    @property
    def silence(self) -> str | None:
        return _NO_SYNC if self.driver.sync.silent else None

    async def poll(self) -> None:
        if await self.driver.sync.still_answers():
            await super().poll()

    def lost_contact(self, *, busy: bool) -> CameraError | None:
        return super().lost_contact(busy=busy and not self.driver.sync.may_fall_silent)

    def ends_connection(self, error: CameraError, *, polling: bool) -> bool:
        if not super().ends_connection(error, polling=polling):
            return False
        is_silence = isinstance(error, CameraTimeout) and self.driver.sync.may_fall_silent
        if is_silence and not self.driver.has_overrides:
            self.driver.sync.silent = True
            return False
        return True


class _FSRawAccess(RawAccess):
    """Keeps the camera answering through a write that could silence it, and waits for a command to end."""

    _driver: FSDriver

    def bus_for(self, address: int, space: str, value: int = 0) -> Bus:
        bus = super().bus_for(address, space, value)
        return self._driver.bus.eeprom() if space else bus

    async def write(self, address: int, space: str, value: int) -> None:
        driver = self._driver
        if not space and address in (at.SYNC, at.COMMUNICATION_MODE):
            self.check(address, space, value)
            driver.rewritten.add(EVERYTHING)
            await driver.write_setting(driver.model.registers[address], value)
        elif not space and address in _COMMANDS:
            with driver.procedure():
                await super().write(address, space, value)
                if address == at.SETTINGS_COMMAND:
                    await driver.sync.force_if_silent()
                else:
                    await driver.bus.until_idle(driver.bus.link.now())
        else:
            await super().write(address, space, value)


async def _identify(bus: Bus) -> str:
    code = await bus.read(0x00)
    names = (name for name, sensor in SENSORS.items() if sensor.type_code == code)
    return next(names, f"Sentech camera of type 0x{code:02X}")


FAMILY = Family(
    names=SENSORS,
    model=lambda name, _: fs_model(name) if name in SENSORS else None,
    protocols=(WireProtocol("sentech", [sentech.BAUD], lambda link, _: [SentechBus(link)], _identify),),
    backend=FSBackend,
    inspection=inspect_fs,
    advice=lambda hints: _MAY_BE_SILENT if hints.model in SENSORS else None,
    wake_up=FSWakeUp(),
)
