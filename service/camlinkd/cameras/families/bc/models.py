"""A BC model as one of its two protocols sees it."""

from functools import cache, partial

from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc import register_map
from camlinkd.cameras.families.bc.capture_features import CAPTURE_RULES, capture_features
from camlinkd.cameras.families.bc.image_features import image_features, image_rules
from camlinkd.cameras.families.bc.sensors import SENSORS
from camlinkd.cameras.families.bc.timing import timing
from camlinkd.cameras.model.definition import FrameCheckSetup, Model
from camlinkd.cameras.model.feature import Feature, category, unreachable
from camlinkd.cameras.model.kinds import Choice, Number, Text, label
from camlinkd.cameras.model.registers import Register, State, number_to_text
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
