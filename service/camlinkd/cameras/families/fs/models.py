"""An FS model."""

from functools import cache, partial

from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs.features import FFC_COEFFICIENTS, fs_features, fs_rules
from camlinkd.cameras.families.fs.sensors import SENSORS, Sensor
from camlinkd.cameras.model.definition import FrameCheckSetup, Model, Timing
from camlinkd.cameras.model.registers import MapEntry, State
from camlinkd.imaging.geometry import Geometry

_COMMANDS = (
    MapEntry(at.CLEAR_COMMAND, "ClearCommand", "wo", "Bit 4 clears the FFC gains."),
    MapEntry(
        at.FFC_COMMAND,
        "FFCCommand",
        "wo",
        "Bit 1 clears the offsets, 3 loads the factory table, 4 sets a coefficient, 6 saves the table, 7 loads it.",
    ),
    MapEntry(
        at.SETTINGS_COMMAND, "SettingsCommand", "wo", "Bit 0 saves the settings, 1 loads them, 3 loads the factory's."
    ),
)

_FRAME_CHECK = FrameCheckSetup(
    settings={"TestPattern": "Off", "TriggerMode": "Off", "CommunicationMode": "Normal", "Gain": 0, "FFCMode": "Off"},
    patterns={"Sawtooth": "ramp", "Triangle": "triangle", "GreyScale": "steps", "MovingSawtooth": "any"},
    faster={"ExposureTime": 200},
)


def _geometry(sensor: Sensor, state: State) -> Geometry:
    bits = 10 if state[at.TEN_BITS] else 8
    return Geometry(sensor.width(state), state[at.LINES_PER_FRAME], bits, sensor.mode(state).taps, line_scan=True)


def _timing(sensor: Sensor, state: State) -> Timing:
    frame_seconds = state[at.LINES_PER_FRAME] * sensor.line_us(at.word(state, at.EXPOSURE), state) / 1e6
    return Timing(None if state[at.SYNC] == at.EXTERNAL else 1 / frame_seconds, frame_seconds)


@cache
def fs_model(name: str) -> Model:
    sensor = SENSORS[name]
    features = fs_features(name, sensor)
    saved = {r.address: r.name for f in features if f.writable for r in f.registers if r.kept is None}
    eeprom = tuple(MapEntry(address, name, "rw", "Its value at power-up.") for address, name in saved.items())
    return Model(
        name=name,
        vendor="Sentech",
        family="FS",
        features=features,
        rules=fs_rules(sensor),
        geometry=partial(_geometry, sensor),
        timing=partial(_timing, sensor),
        identity=(at.TYPE, at.USER_ID),
        serial=lambda state: str(state[at.USER_ID]),
        capabilities=frozenset({"line_scan", "user_sets", "ffc"}),
        for_tables={"TriggerMode": "Off", "CommunicationMode": "Normal"},
        frame_check=_FRAME_CHECK,
        shows_scene=lambda state: state[at.FFC_MODE] != FFC_COEFFICIENTS,
        other_registers={"": _COMMANDS, "eeprom": eeprom},
    )
