"""The cameras as Modbus units."""

import time
from collections.abc import Mapping, Sequence

from pymodbus.constants import ExcCodes

from camlinkd.errors import Busy, CameraOffline, CameraTimeout, CamlinkError, Forbidden, InvalidRequest, TooMany
from camlinkd.fleet.fleet import Fleet
from camlinkd.hmi.modbus.config import ModbusConfig
from camlinkd.hmi.modbus.handshakes import Handshakes, error_number
from camlinkd.hmi.modbus.tags import BY_TABLE, STATES, STREAM_STATES, Table
from camlinkd.imaging.statistics import mean_level
from camlinkd.runtime.camera import Camera

TABLES: dict[int, Table] = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
TABLES |= dict.fromkeys((3, 6, 16, 22, 23), "holding")

_TRIGGER_MODES = ("Off", "On")
_OWN_REGISTERS = ("Recipe", "Control")
_FIRST_OWN_REGISTER = min(tag.address for tag in BY_TABLE["holding"] if tag.name in _OWN_REGISTERS)
_EXCEPTIONS = (
    (InvalidRequest, ExcCodes.ILLEGAL_VALUE),
    ((CameraOffline, CameraTimeout), ExcCodes.GATEWAY_NO_RESPONSE),
    ((Busy, TooMany), ExcCodes.DEVICE_BUSY),
    (CamlinkError, ExcCodes.DEVICE_FAILURE),
)


class Units:
    """The registers and bits of all cameras. pymodbus calls `async_getValues` or `async_setValues` for a request."""

    def __init__(self, fleet: Fleet, config: ModbusConfig) -> None:
        self._fleet = fleet
        self._config = config
        self._low_first = config.word_order == "low_first"
        self._handshakes: dict[str, Handshakes] = {}
        self._last_write: dict[str, tuple[dict[str, float], int]] = {}

    async def close(self) -> None:
        for handshakes in self._handshakes.values():
            await handshakes.close()

    async def async_getValues(  # noqa: N802
        self, unit: int, function: int, address: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        table, camera = TABLES[function], self._camera(unit)
        if camera is None:
            return ExcCodes.GATEWAY_PATH_UNAVIABLE
        if address + count > sum(tag.size for tag in BY_TABLE[table]):
            return ExcCodes.ILLEGAL_ADDRESS
        if table == "holding" and address < _FIRST_OWN_REGISTER and not camera.usable:
            # Modbus cannot mark a value as stale.
            return ExcCodes.GATEWAY_NO_RESPONSE
        values = self._values(camera, table)
        words = [word for tag in BY_TABLE[table] for word in tag.to_words(values[tag.name], low_first=self._low_first)]
        chosen = words[address : address + count]
        return [bool(word) for word in chosen] if table in ("coil", "discrete") else chosen

    async def async_setValues(self, unit: int, function: int, address: int, words: Sequence[int]) -> ExcCodes | None:  # noqa: N802
        table, camera = TABLES[function], self._camera(unit)
        if not self._config.writable:
            refusal = Forbidden("Modbus clients may only read. Set writable = true under [modbus].")
            place = {f"unit {unit}, {table} {address}": (None, None)}
            self._fleet.services.audit.record_refusal("set", place, refusal, camera=camera.id if camera else None)
            return ExcCodes.ILLEGAL_FUNCTION
        if camera is None:
            return ExcCodes.GATEWAY_PATH_UNAVIABLE
        whole = [tag for tag in BY_TABLE[table] if address <= tag.address <= address + len(words) - tag.size]
        if sum(tag.size for tag in whole) != len(words):
            # Beyond the map, or half of a 32-bit value.
            return ExcCodes.ILLEGAL_ADDRESS
        values = {
            tag.name: tag.from_words(list(words[tag.address - address :][: tag.size]), low_first=self._low_first)
            for tag in whole
        }
        handshakes = self._handshakes_of(camera)
        if table == "coil":
            handshakes.set_coils(camera, {name: bool(value) for name, value in values.items()})
            return None
        try:
            await self._write_features(camera, {k: v for k, v in values.items() if k not in _OWN_REGISTERS})
        except CamlinkError as error:
            handshakes.last_error = error_number(error)
            return next(code for kinds, code in _EXCEPTIONS if isinstance(error, kinds))
        handshakes.recipe = int(values.get("Recipe", handshakes.recipe))
        if "Control" in values:
            handshakes.set_coils(
                camera, {t.name: bool(int(values["Control"]) >> t.address & 1) for t in BY_TABLE["coil"]}
            )
        return None

    async def _write_features(self, camera: Camera, values: dict[str, float]) -> None:
        # Many PLCs write their outputs at every scan, which must not keep the camera in mid-change for ever.
        if not values or (camera.usable and self._last_write.get(camera.id) == (values, camera.settings.revision)):
            return
        camera.require_backend()
        request: dict[str, object] = {}
        for name, value in values.items():
            feature, current = camera.model.by_name.get(name), camera.settings.values.get(name)
            # So that a block can be written back as it was read, whatever this family lacks.
            if (feature and feature.writable and current is not None) or value != (current or 0):
                request[name] = _TRIGGER_MODES[int(value)] if name == "TriggerMode" and value in (0, 1) else value
        try:
            await camera.change(request)
        finally:
            await camera.services.audit.flushed()
        self._last_write[camera.id] = (values, camera.settings.revision)

    def _camera(self, unit: int) -> Camera | None:
        return next((camera for camera in self._fleet if camera.spec.modbus_unit == unit), None)

    def _handshakes_of(self, camera: Camera) -> Handshakes:
        if camera.id not in self._handshakes:
            self._handshakes[camera.id] = Handshakes(self._fleet, self._config.recipes)
        return self._handshakes[camera.id]

    def _values(self, camera: Camera, table: Table) -> Mapping[str, float]:
        handshakes = self._handshakes_of(camera)
        if table == "coil":
            return handshakes.coils
        if table == "holding":
            known = camera.known.values if camera.known else {}
            numbers = {t.name: v if isinstance(v := known.get(t.name), int | float) else 0 for t in BY_TABLE[table]}
            own = {"Recipe": handshakes.recipe, "Control": _as_word("coil", handshakes.coils)}
            return numbers | own | {"TriggerMode": known.get("TriggerMode") == "On"}
        bits = handshakes.outputs(camera) | {"Online": camera.state == "online"}
        return bits if table == "discrete" else {**bits, **self._figures(camera), "Status": _as_word("discrete", bits)}

    def _figures(self, camera: Camera) -> dict[str, float]:
        stream = camera.stream.status() if camera.stream else None
        live = stream and (stream.state == "streaming" or (stream.state == "waiting_for_trigger" and camera.usable))
        frame = camera.stream.current if camera.stream and live else None
        return {
            "State": STATES.index(camera.state),
            "Heartbeat": int(time.monotonic() * 10),
            "Frames": stream.frames if stream else 0,
            "FramesLost": stream.lost if stream else 0,
            "FrameRate": stream.fps if stream else 0,
            "Brightness": round(1000 * mean_level(frame.pixels, frame.geometry.bits)) if frame else 0,
            "Drift": len(self._fleet.drift.of.get(camera.id, ())),
            "StreamState": STREAM_STATES.index(stream.state) if stream else 0,
        }


def _as_word(table: Table, bits: Mapping[str, int]) -> int:
    return sum(bits[tag.name] << tag.address for tag in BY_TABLE[table])
