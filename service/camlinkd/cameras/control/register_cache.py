"""The service's copy of one camera's registers. Every value in it was read from the camera."""

from collections.abc import Iterable

from camlinkd.cameras.model.definition import Model
from camlinkd.cameras.model.registers import Register, State, from_wire, number_to_text, text_to_number, to_wire
from camlinkd.errors import CameraBusy, CameraRefused, CameraTimeout, OtherCamera
from camlinkd.links.buses.base import Bus

_WRITE_ATTEMPTS = 3


class RegisterCache:
    """Every read and write of a setting goes through it, so that it knows which values may be out of date."""

    def __init__(self, model: Model, bus: Bus, kept: State) -> None:
        self.model = model
        self.bus = bus
        self.state: State = {}
        self.invalid: set[int] = set()
        """Registers that may have changed since they were read."""
        self.masked: set[int] = set()
        """Registers that the driver has overridden. The cache keeps the value that they will get back."""
        self._kept = kept
        self._refused: set[int] = set()

    @property
    def changeable(self) -> list[int]:
        return [r.address for r in self.model.registers.values() if not r.constant and r.kept is None]

    def copy(self) -> "RegisterCache":
        other = RegisterCache(self.model, self.bus, self._kept)
        other.state, other.masked, other._refused = dict(self.state), set(self.masked), self._refused
        return other

    async def load(self) -> None:
        for register in self.model.registers.values():
            await self._read(register)
            await self._read_limits(register)

    async def refresh(self, addresses: Iterable[int]) -> bool:
        """Read these again. If a setting had changed behind our back, read all the others too, and return True."""
        for address in addresses:
            register, known = self.model.registers[address], self.state.get(address)
            await self._read(register, known)
            if self.state.get(address) != known and not register.volatile:
                await self.refresh_all()
                return True
        return False

    def invalidate_all(self) -> None:
        self.invalid.update(self.changeable)

    async def refresh_all(self) -> None:
        await self.check_identity()
        await self.refresh_settings()

    async def refresh_settings(self) -> None:
        self.invalidate_all()
        await self.reread_invalid(likely_unchanged=True)

    async def reread_invalid(self, *, likely_unchanged: bool = False) -> None:
        """Read the invalid registers again, with their limits."""
        for register in self.model.registers.values():
            if register.address in self.invalid:
                await self._read(register, self.state.get(register.address) if likely_unchanged else None)
                await self._read_limits(register)
                self.invalid.discard(register.address)

    async def check_identity(self) -> None:
        for address in self.model.identity:
            known = self.state.get(address)
            # One that we have just written is in doubt, and cannot be held against the camera.
            if address not in self.invalid and await self._fetch(self.model.registers[address], known) != known:
                raise OtherCamera

    async def write(self, register: Register, value: int) -> None:
        """Write a setting and read it back. That also settles a write whose acknowledgement was lost."""
        address = register.address
        if register.kept is not None:
            self._kept[address] = self.state[address] = value
            return
        held_last_time = None
        for _ in range(_WRITE_ATTEMPTS):
            self.invalid.update((address, *register.moves))
            acknowledged = await self._send(register, value)
            await self._read(register, value)
            self.invalid.discard(address)
            held = self.state[address]
            rounded = register.camera_adjusted and held == held_last_time and abs(held - value) <= abs(value) / 50
            if held == value or rounded:
                return
            held_last_time = held if acknowledged else None
            # With no checksum, the write may have landed on another register.
            self.invalid.update(other for other in self.changeable if other != address)
        raise CameraRefused(f"The camera did not take {register.name}: it holds {held} after a write of {value}.")

    async def _send(self, register: Register, value: int) -> bool:
        try:
            if register.text:
                await self.bus.write_text(register.address, register.text, number_to_text(value))
            else:
                await self.bus.write(register.address, to_wire(value))
        except CameraTimeout:
            return False
        except CameraRefused as error:
            error.add(f"That register is {register.name}.")
            raise
        return True

    async def _read(self, register: Register, expect: int | None = None) -> None:
        if register.address not in self.masked:
            self._note(register.address, await self._fetch(register, expect))

    async def _read_limits(self, register: Register) -> None:
        for address in register.limit_addresses:
            limit = Register(address, signed=True, optional=True)
            self._note(address, await self._fetch(limit, self.state.get(address)))

    def _note(self, address: int, value: int | None) -> None:
        if value is None:
            self.state.pop(address, None)
        else:
            self.state[address] = value

    async def _fetch(self, register: Register, expect: int | None) -> int | None:
        address = register.address
        if register.kept is not None:
            return self._kept.get(address, register.kept)
        if address in self._refused:
            return None
        try:
            if register.text:
                likely = None if expect is None else number_to_text(expect)
                return text_to_number(await self.bus.read_text(address, register.text, likely))
            word = await self.bus.read(address, None if expect is None else to_wire(expect))
        except CameraRefused as error:
            if not register.optional or isinstance(error, CameraBusy):
                raise
            if address not in self.state:
                self._refused.add(address)
            return None
        return from_wire(word, signed=register.signed)
