"""The features of an FS camera, and the model that they make up."""

import math
from functools import cache, partial

from camlinkd.cameras.families.fs import addresses as at
from camlinkd.cameras.families.fs.sensors import SENSORS, Sensor
from camlinkd.cameras.model.chosen_values import ChosenValues, Counts
from camlinkd.cameras.model.definition import FrameCheckSetup, Model, Rule, Timing
from camlinkd.cameras.model.feature import Feature, Lock, category
from camlinkd.cameras.model.kinds import Choice, Curve, Derived, Number, SharedLimit, Switch
from camlinkd.cameras.model.registers import MapEntry, Register, State
from camlinkd.imaging.geometry import Geometry

FFC_OFF, FFC_ON, FFC_COEFFICIENTS, FFC_ONE_PIXEL, FFC_ALL_PIXELS = 0, 1, 2, 3, 4
FFC_AUTO_GAIN, FFC_AUTO_OFFSET, FFC_OFFSET_ONLY, FFC_AUTO_TARGET = 5, 6, 7, 8
FFC_VIEWING_MODES = {"Off": FFC_OFF, "On": FFC_ON, "OffsetOnly": FFC_OFFSET_ONLY}
# Entering one of these starts a calibration or replaces the picture, which no undo could take back.
_FFC_WORKING_MODES = {
    2: "Coefficients",
    3: "ManualPixel",
    4: "ManualAll",
    5: "AutoGain",
    6: "AutoOffset",
    8: "AutoTarget",
}

_BYTE, _WORD = (0, 255), (0, 65535)
_DECIBELS = Curve(lambda n, _: 20 * math.log10(1 + n / 64), lambda db, _: 64 * (10.0 ** (db / 20) - 1))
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


def _pair(name: str, pair: tuple[int, int], park: tuple[int | None, int | None] = (None, None)) -> tuple[Register, ...]:
    return Register(pair[0], f"{name}Low", park=park[0]), Register(pair[1], f"{name}High", park=park[1])


def _is_external(state: State) -> bool:
    return state[at.SYNC] == at.EXTERNAL


def _pulses_time_exposure(state: State) -> bool:
    return _is_external(state) and state[at.EXPOSURE_MODE] != at.FIXED_EXPOSURE


def _wanted_aoi(sensor: Sensor) -> ChosenValues:
    def held(state: State) -> Counts:
        return at.word(state, at.AOI_WIDTH), at.word(state, at.AOI_START)

    def fitted(aoi: Counts, state: State) -> Counts:
        mode = sensor.mode(state)
        return (max(aoi[0] // mode.taps, 1) * mode.taps, aoi[1]) if mode.aoi else held(state)

    return ChosenValues(at.WANTED_AOI, lambda state: state[at.OUTPUT_MODE], held, fitted)


def _fit_width_to_taps(chosen: ChosenValues, before: State, draft: State) -> None:
    if chosen.cause(before) != chosen.cause(draft):
        draft.update(at.split(at.AOI_WIDTH, chosen.fitted(chosen.recall(before), draft)[0]))


# fmt: off
def _image(sensor: Sensor) -> tuple[Feature, ...]:
    aoi = _wanted_aoi(sensor)
    aoi_modes = ", ".join(str(number) for number, mode in sensor.modes.items() if mode.aoi)
    whole_line = Lock(lambda state: not sensor.mode(state).aoi, f"Set OutputMode to an AOI mode: {aoi_modes}.")
    return category(
        "Transport",
        Choice("OutputMode", at=at.OUTPUT_MODE, options={number: number for number in sensor.modes},
               doc="The manual's number for a combination of taps, clock and AOI. Mode 11 is the fast 9-bit one."),
        # The taps are assumed to be neighbouring pixels.
        Derived("DeviceTapGeometry", type="enumeration", compute=lambda s: f"Geometry_1X{sensor.mode(s).taps}",
                former_names=tuple((f"Geometry_1X{taps}_1Y", f"Geometry_1X{taps}") for taps in (2, 4, 8)),
                doc="Pixels sent with each clock. OutputMode sets it."),
        Derived("DeviceClockFrequency", type="float", unit="Hz", compute=lambda s: sensor.mode(s).megahertz * 1e6,
                doc="The Camera Link clock. OutputMode sets it."),
    ) + category(
        "Image format",
        Choice("PixelFormat", at=at.TEN_BITS, options={"Mono8": 0, "Mono10": 1}, doc="Bits for each pixel."),
        # With the start at 0 and the high byte at 1, any low byte makes a legal width.
        Number("Width", at=_pair("AOIWidth", at.AOI_WIDTH, park=(None, 1)), unit="px", get=sensor.width,
               counts=lambda state: (sensor.mode(state).taps, sensor.pixels),
               step=lambda state: sensor.mode(state).taps,
               shared_limit=SharedLimit("OffsetX", sensor.start, lambda _: sensor.pixels),
               follow=partial(_fit_width_to_taps, aoi),
               chosen=aoi, locked_by=(whole_line,), doc="Pixels in a line."),
        Number("OffsetX", at=_pair("AOIStart", at.AOI_START, park=(0, 0)), unit="px", get=sensor.start,
               counts=lambda state: (0, sensor.pixels - sensor.mode(state).taps),
               shared_limit=SharedLimit("Width", sensor.width, lambda _: sensor.pixels), locked_by=(whole_line,),
               doc="The first pixel of a line."),
        Number("Height", at=Register(at.LINES_PER_FRAME, kept=512), unit="px", counts=(1, 8192),
               doc="Lines that the service gathers into a frame. The camera knows nothing of it."),
        Choice("TestPattern", at=at.TEST_PATTERN, doc="A generated picture in place of the sensor's.",
               options={"Off": 0, "Sawtooth": 1, "Triangle": 2, "GreyScale": 3, "MovingSawtooth": 4}),
        Derived("SensorWidth", type="integer", unit="px", compute=lambda _: sensor.pixels, doc="Pixels of the sensor."),
    )


def _exposure(sensor: Sensor) -> tuple[Feature, ...]:
    exposure = Curve(
        lambda steps, state: steps * sensor.step_us + sensor.shortest_exposure_us(state),
        lambda us, state: (us - sensor.shortest_exposure_us(state)) / sensor.step_us,
        lambda _: sensor.step_us,
    )
    line_rate = Curve(
        lambda steps, state: 1e6 / sensor.line_us(steps, state),
        lambda hertz, state: (1e6 / hertz - sensor.line_us(0, state)) / sensor.step_us,
    )
    registers = _pair("ExposureTime", at.EXPOSURE)
    return category(
        "Exposure",
        Number("ExposureTime", at=registers, unit="µs", per_count=exposure, counts=_WORD,
               get=lambda state: None if _pulses_time_exposure(state) else at.word(state, at.EXPOSURE),
               locked_by=(Lock(_pulses_time_exposure, "The pulses time the exposure. Set ExposureMode to Timed."),),
               doc="How long a line gathers light. In internal sync it also sets the line rate."),
        Number("AcquisitionLineRate", at=registers, unit="Hz", per_count=line_rate, counts=_WORD, alias="ExposureTime",
               get=lambda state: None if _is_external(state) else at.word(state, at.EXPOSURE), setting=False,
               locked_by=(Lock(_is_external, "The pulses on CC1 set the rate. Set TriggerMode to Off."),),
               hint="OutputMode sets the highest rate.",
               doc="Lines a second in internal sync. It also sets the exposure."),
    )


_TRIGGER = category(
    "Trigger",
    Choice("ExposureMode", at=at.EXPOSURE_MODE,
           options={"Timed": at.FIXED_EXPOSURE, "TriggerWidth": at.PULSE_EXPOSURE,
                    "TriggerControlled": at.LINE_EXPOSURE},
           doc="In external sync, a line's exposure lasts ExposureTime, as long as the pulse, or from pulse to pulse."),
    Choice("TriggerMode", at=at.SYNC, options={"Off": at.INTERNAL, "On": at.EXTERNAL},
           doc="On: one line for each pulse on CC1, and silence without them. Calibrate again afterwards."),
    Number("ChatteringFilter", at=at.CHATTERING, unit="clocks", counts=_BYTE,
           doc="How long CC1 must stay high to count."),
    Choice("CommunicationMode", at=at.COMMUNICATION_MODE, options={"Normal": 0, "Specific": 1},
           doc="Specific: the camera answers without sync pulses, but sends no video."),
)

_LEVELS = category(
    "Levels",
    Number("Gain", at=at.DIGITAL_GAIN, unit="dB", per_count=_DECIBELS, counts=_BYTE,
           doc="Digital amplification of what lies above FFCOffsetTarget."),
    Switch("AnalogGain", at=at.ANALOG_GAIN, doc="Four times the sensitivity. Calibrate again afterwards."),
)


def _flat_field(sensor: Sensor) -> tuple[Feature, ...]:
    return category(
        "Flat-field correction",
        Choice("FFCMode", at=at.FFC_MODE, options=FFC_VIEWING_MODES, also_shown=_FFC_WORKING_MODES,
               doc="Which corrections are applied. The camera's other modes belong to the FFC routes."),
        Number("FFCGainTarget", at=at.FFC_GAIN_TARGET, counts=_BYTE,
               doc="The 8-bit level that flat calibration aims at; after an automatic target, its margin."),
        Number("FFCOffsetTarget", at=at.FFC_OFFSET_TARGET, counts=_BYTE,
               doc="The 8-bit level that dark calibration aims at."),
        Choice("FFCStoreMode", at=at.FFC_STORE_MODE, options={"UserDefault": 0, "Bank": 1},
               doc="Where the camera saves and loads its table."),
        Number("FFCBank", at=at.FFC_BANK, counts=(0, 7), doc="The bank for that. Choosing one loads nothing."),
        Choice("FFCSelector", at=at.FFC_SELECT, options={"None": 0, "Gain": 1, "Offset": 2}, setting=False,
               doc="The coefficient that the manual modes show or set."),
        Choice("FFCOutputByte", at=at.FFC_BYTE, options={"Upper": 0, "Lower": 1}, setting=False,
               doc="The half of the coefficient that is shown."),
        Number("FFCData", at=_pair("FFCData", at.FFC_DATA), counts=_WORD, setting=False,
               doc="The coefficient that the manual modes set."),
        Number("FFCAddress", at=_pair("FFCAddress", at.FFC_PIXEL), unit="px", counts=(0, sensor.pixels - 1),
               setting=False, doc="The pixel that they set it for."),
        Number("FFCStatus", at=Register(at.FFC_STATUS, access="ro", volatile=True), writable=False,
               doc="The last calibration's status bits; 0 is good."),
    )


def fs_features(name: str, sensor: Sensor) -> tuple[Feature, ...]:
    return _image(sensor) + _TRIGGER + _exposure(sensor) + _LEVELS + _flat_field(sensor) + category(
        "Device",
        Choice("DeviceModelName", at=Register(at.TYPE, "CameraType", access="ro", constant=True), writable=False,
               options={name: sensor.type_code}, doc="The model."),
        Number("DeviceUserID", at=at.USER_ID, counts=_BYTE, identity=True,
               doc="A number of your choice. The camera has no serial number, so this stands in for one."),
        Switch("DeviceBusy", at=Register(at.BUSY, access="ro", volatile=True), writable=False,
               doc="Whether the camera is working on a command."),
    )


def fs_rules(sensor: Sensor) -> tuple[Rule, ...]:
    return (
        Rule(lambda state: sensor.mode(state).taps == 8 and bool(state[at.TEN_BITS]),
             "Eight taps carry only Mono8. Change OutputMode and PixelFormat together."),
        Rule(lambda state: not 0 < at.word(state, at.AOI_WIDTH) <= sensor.pixels - at.word(state, at.AOI_START),
             f"OffsetX and Width must fit in {sensor.pixels} pixels. Give both."),
    )
# fmt: on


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
