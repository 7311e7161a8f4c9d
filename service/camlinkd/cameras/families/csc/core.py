"""What every CSC camera has."""

from camlinkd.cameras.model.definition import FrameCheckSetup, Model, Timing
from camlinkd.cameras.model.feature import category
from camlinkd.cameras.model.kinds import Choice, Number, label
from camlinkd.cameras.model.registers import MapEntry, Register, State, number_to_text
from camlinkd.imaging.geometry import Geometry

MODEL, SERIAL = 0x10, 0x30
RATE, COLUMNS, ROWS, BITS = 0x80, 0x82, 0x84, 0x87
SHUTTER_MODE, PULSE_WIDTH_MODE, POLARITY = 0x91, 0x92, 0x93
FREE_RUNNING, RANDOM_TRIGGER, RESTART_RESET = 0, 1, 2


def _put_trigger_mode(draft: State, on: int) -> None:
    draft[SHUTTER_MODE] = (draft[SHUTTER_MODE] or RANDOM_TRIGGER) if on else FREE_RUNNING


def _exposure_mode(state: State) -> int:
    return RESTART_RESET if state[SHUTTER_MODE] == RESTART_RESET else state[PULSE_WIDTH_MODE]


def _put_exposure_mode(draft: State, mode: int) -> None:
    # Restart-reset is a third value of the shutter mode, so there is no place to keep it while TriggerMode is Off.
    if mode != RESTART_RESET:
        draft[PULSE_WIDTH_MODE] = mode
    if draft[SHUTTER_MODE] != FREE_RUNNING:
        draft[SHUTTER_MODE] = RESTART_RESET if mode == RESTART_RESET else RANDOM_TRIGGER


_SHUTTER_MODE = Register(SHUTTER_MODE, "ShutterMode")

# fmt: off
TRIGGER = category(
    "Trigger",
    Choice("TriggerMode", at=_SHUTTER_MODE, options={"Off": 0, "On": 1}, get=lambda state: min(state[SHUTTER_MODE], 1),
           put=_put_trigger_mode, doc="On: one frame for each pulse on CC1."),
    Choice("ExposureMode", at=(Register(PULSE_WIDTH_MODE, "RandomTriggerMode"), _SHUTTER_MODE), get=_exposure_mode,
           options={"Timed": 0, "TriggerWidth": 1, "TriggerControlled": RESTART_RESET}, put=_put_exposure_mode,
           hint="TriggerControlled needs TriggerMode On: change both together.",
           doc="A triggered exposure lasts the shutter time, as long as the pulse, or from pulse to pulse "
               "(restart-reset)."),
    Choice("TriggerActivation", at=POLARITY, options={"FallingEdge": 0, "RisingEdge": 1},
           doc="The edge of CC1 that starts an exposure."),
)
# fmt: on

PIXEL_FORMAT = Choice("PixelFormat", at=BITS, options={"Mono8": 8, "Mono10": 10}, doc="Bits for each pixel.")

LABELS = (
    label("DeviceVendorName", 0x00, 16, "The maker."),
    label("DeviceModelName", MODEL, 32, "The model."),
    label("DeviceSerialNumber", SERIAL, 16, "The serial number."),
)

STATUS_REGISTERS = (
    MapEntry(0x69, "Status", "ro", "The kind of the last error. It is read after every refusal."),
    MapEntry(0x6A, "ExpandedStatus", "ro", "The detail of the last error."),
)


def _serial(state: State) -> str:
    return number_to_text(state[SERIAL])


def _geometry(state: State) -> Geometry | None:
    return Geometry(state[COLUMNS], state[ROWS], state[BITS]) if state.get(COLUMNS) and state.get(ROWS) else None


def _guessed_timing(state: State) -> Timing:
    rate = state.get(RATE) or 1
    return Timing(None if state[SHUTTER_MODE] else rate, 2 / rate)


def _if_told(name: str, address: int, unit: str, doc: str) -> Number:
    """Known from the CSCX30BC3 alone, so it is only read, and a refusal is no fault."""
    return Number(name, at=Register(address, access="ro", optional=True), unit=unit, writable=False, doc=doc)


def generic_model(name: str) -> Model:
    image = category(
        "Image format",
        PIXEL_FORMAT,
        _if_told("Width", COLUMNS, "px", "Columns of the picture."),
        _if_told("Height", ROWS, "px", "Rows of the picture."),
    )
    rate = category("Frame rate", _if_told("DeviceFrameRate", RATE, "Hz", "The camera's own figure for its rate."))
    return Model(
        name=name,
        vendor="Toshiba Teli",
        family="CSC",
        generic=True,
        features=image + TRIGGER + rate + category("Device", *LABELS),
        geometry=_geometry,
        timing=_guessed_timing,
        identity=(SERIAL, MODEL),
        serial=_serial,
        frame_check=FrameCheckSetup(settings={"TriggerMode": "Off"}),
        other_registers={"": STATUS_REGISTERS},
    )
