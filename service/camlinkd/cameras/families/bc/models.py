"""A BC model as one of its two protocols sees it, with the documented registers that no feature stands for."""

from functools import cache, partial

from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc import models as register_map
from camlinkd.cameras.families.bc.capture_features import CAPTURE_RULES, capture_features
from camlinkd.cameras.families.bc.image_features import image_features, image_rules
from camlinkd.cameras.families.bc.sensors import SENSORS
from camlinkd.cameras.families.bc.timing import timing
from camlinkd.cameras.model.definition import FrameCheckSetup, Model
from camlinkd.cameras.model.feature import Feature, category, unreachable
from camlinkd.cameras.model.kinds import Choice, Number, Text, label
from camlinkd.cameras.model.registers import MapEntry, Register, State, number_to_text
from camlinkd.imaging.geometry import Geometry

# Name, description, GenCP address (64 bytes), and legacy address with its length.
_LABELS = (
    ("DeviceVendorName", "The maker.", 0x004, 0x00, 16),
    ("DeviceModelName", "The model.", 0x044, 0x10, 16),
    ("DeviceFamilyName", "The series.", 0x084, 0x20, 16),
    ("DeviceSerialNumber", "The serial number.", 0x144, 0x30, 16),
    ("DeviceVersion", "The camera's version.", 0x0C4, 0x48, 8),
)
_TIMESTAMP = tuple(Register(at.TIMESTAMP + i, access="ro", volatile=True, optional=True) for i in (0, 4))

_FRAME_CHECK = FrameCheckSetup(
    settings={
        "TestPattern": "Off",
        "SequentialShutterEnable": False,
        "TriggerMode": "Off",
        "ReverseX": False,
        "ReverseY": False,
        "Gain": 0,
        "BlackLevel": 0,
        "Gamma": 1,
        "LUTEnable": False,
        "DefectPixelCorrectionEnable": False,
    },
    patterns={
        "GreyHorizontalRamp": "ramp",
        "GreyScale": "steps",
        "GreyVerticalRamp": "vertical_ramp",
        "Black": "black",
        "White": "white",
        "GreyA": "grey",
        "GreyB": "grey",
    },
    faster={"AcquisitionFrameRateEnable": False, "AcquisitionFrameIntervalEnable": False, "ExposureTime": 10_000},
)
IIDC2 = (
    MapEntry(at.SOFTWARE_TRIGGER, "SoftwareTrigger", "wo", "8 fires a trigger."),
    MapEntry(at.USER_SET_COMMAND, "UserSetCommand", "rw", "8 loads, 9 saves and 0x7F erases the selected set."),
    MapEntry(at.LUT, "LUTValue", "rw", "The look-up table, 0 to 4095 each. No user set holds it.", 4096),
    MapEntry(at.DEFECTS, "DPCValue", "rw", "The defect pixels, as pairs of X and Y.", 512),
    MapEntry(at.SEQUENCE, "SequentialShutterEntry", "rw", "The user sets of the sequence, 1 to 15 each.", 16),
)

GENCP = (
    MapEntry(at.TIMESTAMP_LATCH, "TimestampLatch", "wo", "1 copies the clock into Timestamp."),
    MapEntry(0x1_0000, "SupportedBaudrates", "ro", "Bits: 0x01 is 9600, 0x10 is 115200, 0x80 is 921600."),
)

LEGACY = (
    MapEntry(0x00, "ManufacturerName", "ro", "One character an address.", 16),
    MapEntry(0x10, "ModelName", "ro", "One character an address.", 16),
    MapEntry(0x20, "FamilyName", "ro", "One character an address.", 16),
    MapEntry(0x30, "SerialNumber", "ro", "One character an address.", 16),
    MapEntry(0x48, "CameraVersion", "ro", "One character an address.", 8),
    MapEntry(0x60, "RegisterMapVersion", "ro", "One character an address.", 8),
    MapEntry(0x6C, "MemoryBank", "rw", "The selected user set, 0 to 15."),
    MapEntry(at.MEMORY_SAVE, "MemorySave", "wo", "1 saves to the selected set."),
    MapEntry(at.MEMORY_LOAD, "MemoryLoad", "wo", "1 loads the selected set."),
    MapEntry(0x70, "Setup", "rw", "Black level, -256 to 256."),
    MapEntry(0x76, "Gain", "rw", "0 to 240, in tenths of a dB."),
    MapEntry(0x80, "FrameRate", "ro", "Whole frames a second."),
    MapEntry(0x82, "HorizontalResolution", "ro", "The width in effect."),
    MapEntry(0x84, "VerticalResolution", "ro", "The height in effect."),
    MapEntry(0x87, "OutputBit", "rw", "8, 10 or 12."),
    MapEntry(0x88, "TestPattern", "rw", "0 to 6, or 8."),
    MapEntry(0x89, "DefectivePixelCorrection", "rw", "0 or 1."),
    MapEntry(0x8A, "ReverseX", "rw", "0 or 1."),
    MapEntry(0x8B, "ReverseY", "rw", "0 or 1."),
    MapEntry(0x90, "ScanMode", "rw", "0 for the whole sensor, 1 for the window."),
    MapEntry(0x91, "ShutterMode", "rw", "0 runs freely, 1 waits for triggers."),
    MapEntry(0x92, "RandomTriggerMode", "rw", "0 for a timed exposure, 1 for the pulse's width."),
    MapEntry(0x93, "TriggerPolarity", "rw", "0 for the falling edge, 1 for the rising."),
    MapEntry(0xA0, "ShutterDenominator", "rw", "1 to 67567, while ShortExposureMode is off."),
    MapEntry(0xA4, "ShutterNumerator", "rw", "1 to 16, while ShortExposureMode is off."),
    MapEntry(0xC0, "UpdateScalable", "wo", "1 puts the window into effect."),
    MapEntry(0xC4, "OffsetY", "rw", "In steps of 2."),
    MapEntry(0xC8, "Height", "rw", "In steps of 2."),
    MapEntry(0xCC, "OffsetX", "rw", "In steps of 4."),
    MapEntry(0xD0, "Width", "rw", "In steps of 4."),
    MapEntry(at.USER_ADDRESS, "UserAreaAddress", "rw", "0 to 15."),
    MapEntry(at.USER_DATA, "UserAreaData", "rw", "The user memory at that address, 1 or 4 bytes.", conditional=True),
    MapEntry(0xDB, "UserAreaErase", "wo", "1 erases all of the user memory."),
    MapEntry(at.USER_LENGTH, "UserAreaByteNumber", "rw", "The length of an access: 1, 4, 8 or 16."),
    MapEntry(0xF0, "SequentialShutterEnable", "rw", "0 or 1."),
    MapEntry(0xF1, "SequentialShutterTerminateAt", "rw", "1 to 4."),
    MapEntry(at.LEGACY_SEQUENCE, "SequentialShutterEntry", "rw", "The user sets of the sequence, 1 to 4 each.", 4),
    MapEntry(at.SEQUENCE_MEMORY_LOAD, "SequenceMemoryLoad", "wo", "1 loads the selected bank of the sequence memory."),
    MapEntry(at.SEQUENCE_MEMORY_SAVE, "SequenceMemorySave", "wo", "1 saves to that bank, until the power goes."),
)


def _timestamp(state: State) -> int | None:
    high, low = (state.get(register.address) for register in _TIMESTAMP)
    return None if high is None or low is None else high << 32 | low


# fmt: off
_GENCP_ONLY = (
    label("DeviceManufacturerInfo", 0x104, 64, "The sensor, in the maker's words."),
    Text("DeviceUserID", at=Register(0x184, text=16), identity=True, flash=True,
         doc="A name of your choice, kept in the camera's flash. Only an admin may change it."),
    Number("Timestamp", at=_TIMESTAMP, get=_timestamp, unit="ns", writable=False,
           doc="The camera's clock when it was last latched. Reading this feature by name latches it."),
    Number("DeviceGenCPVersion", at=Register(0, access="ro", constant=True), writable=False,
           doc="The major version in the high 16 bits, and the minor in the low."),
    Choice("DeviceSerialPortBaudRate", at=Register(at.CURRENT_BAUD, "CurrentBaudrate"), writable=False,
           options={"Auto": 0, "Baud9600": 0x01, "Baud115200": 0x10, "Baud921600": 0x80},
           doc="Auto, unless another program has fixed the rate and so switched the legacy protocol off."),
)
# fmt: on


def _device_features(*, gencp: bool) -> tuple[Feature, ...]:
    if gencp:
        return (*(label(name, address, 64, doc) for name, doc, address, _, _ in _LABELS), *_GENCP_ONLY)
    reason = 'The legacy protocol cannot reach it. Set protocol = "gencp" for this camera.'
    labels = (label(name, address, length, doc) for name, doc, _, address, length in _LABELS)
    return (*labels, *(unreachable(feature, reason) for feature in _GENCP_ONLY))


def _geometry(state: State) -> Geometry:
    return Geometry(state[at.WIDTH], state[at.HEIGHT], state[at.PIXEL_SIZE], state[at.TAPS])


@cache
def bc_model(name: str, protocol: str) -> Model:
    sensor, gencp = SENSORS[name], protocol == "gencp"
    model_at, serial_at = (0x044, 0x144) if gencp else (0x10, 0x30)
    return Model(
        name=name,
        vendor="Toshiba Teli",
        family="BC",
        features=image_features(sensor) + capture_features(sensor) + category("Device", *_device_features(gencp=gencp)),
        rules=image_rules(sensor) + CAPTURE_RULES,
        geometry=_geometry,
        timing=partial(timing, sensor),
        identity=(serial_at, model_at),
        serial=lambda state: number_to_text(state[serial_at]),
        frame_check=_FRAME_CHECK,
        capabilities=frozenset({"user_sets", "software_trigger", "lut", "defect_pixels", "sequencer", "user_data"}),
        first_address=0 if gencp else at.FIRST_IIDC2,
        other_registers={"": register_map.IIDC2 + (register_map.GENCP if gencp else ()), "legacy": register_map.LEGACY},
    )
