"""The features that decide when and how brightly pictures are taken."""

from functools import partial

from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.sensors import Sensor
from camlinkd.cameras.families.bc.timing import (
    COUNTS_PER_HERTZ,
    COUNTS_PER_SECOND,
    LONGEST_SECONDS,
    exposure_step,
    readout_rate,
    resulting_rate,
)
from camlinkd.cameras.model.chosen_values import ChosenValues
from camlinkd.cameras.model.definition import Rule
from camlinkd.cameras.model.feature import Feature, category
from camlinkd.cameras.model.kinds import Choice, Curve, Derived, Number, Switch
from camlinkd.cameras.model.registers import Register, State

_MICROSECONDS = 1e6 / COUNTS_PER_SECOND
_RATE_TIMES_INTERVAL = COUNTS_PER_HERTZ * COUNTS_PER_SECOND
_USER_SETS = {"Default": 0} | {f"UserSet{n}": n for n in range(1, 16)}
_EXPOSURE_SCALE = Curve(
    lambda n, state: n * exposure_step(state), lambda us, state: us / exposure_step(state), exposure_step
)


def _exposure_counts(state: State) -> tuple[int, int]:
    return (0x14, 0xF7) if state[at.SHORT_EXPOSURE] else (0x22B, LONGEST_SECONDS * COUNTS_PER_SECOND)


def _nearest_exposure(before: State, draft: State) -> None:
    if before[at.SHORT_EXPOSURE] != draft[at.SHORT_EXPOSURE]:
        shortest, longest = _exposure_counts(draft)
        draft[at.EXPOSURE] = longest if draft[at.SHORT_EXPOSURE] else shortest


def _rate_counts(sensor: Sensor, state: State) -> tuple[int, int]:
    return COUNTS_PER_HERTZ // LONGEST_SECONDS, int(readout_rate(sensor, state) * COUNTS_PER_HERTZ)


def _interval_counts(sensor: Sensor, state: State) -> tuple[int, int]:
    return int(COUNTS_PER_SECOND / readout_rate(sensor, state)), LONGEST_SECONDS * COUNTS_PER_SECOND


def _put_with_reciprocal(address: int, other: int, draft: State, count: int) -> None:
    if draft[address] != count:
        draft[address], draft[other] = count, _RATE_TIMES_INTERVAL // max(count, 1)


def _wanted_rate(sensor: Sensor) -> ChosenValues:
    def fastest(state: State) -> int:
        return _rate_counts(sensor, state)[1]

    return ChosenValues(at.WANTED_RATE, fastest, lambda s: (s[at.RATE],), lambda rate, s: (min(rate[0], fastest(s)),))


def _fit_rate(chosen: ChosenValues, before: State, draft: State) -> None:
    if chosen.cause(before) != chosen.cause(draft):
        _put_with_reciprocal(at.RATE, at.INTERVAL, draft, *chosen.fitted(chosen.recall(before), draft))


def _stopped(address: int) -> Register:
    return Register(address, stopped=True)


def _limited(address: int) -> Register:
    return Register(address, limits=True)


# fmt: off
_TRIGGER = category(
    "Trigger",
    Choice("TriggerMode", at=_stopped(at.TRIGGER_MODE), options={"Off": 0, "On": 1},
           doc="On: one frame for each trigger (the random trigger shutter)."),
    Choice("ExposureMode", at=_stopped(at.LEVEL_MODE), options={"Timed": 0, "TriggerWidth": 1},
           doc="Whether a triggered exposure lasts ExposureTime (fix mode) or as long as the pulse (level mode)."),
    Choice("TriggerSource", at=_stopped(at.TRIGGER_SOURCE), options={"CC1": 0, "Software": at.SOFTWARE},
           doc="Where triggers come from."),
    Choice("TriggerActivation", at=0x20_9050, options={"FallingEdge": 0, "RisingEdge": 1},
           doc="The edge of CC1 that starts an exposure (LineInverterAll)."),
    Number("TriggerDelay", at=Register(at.TRIGGER_DELAY, stopped=True, limits=True), unit="µs",
           per_count=_MICROSECONDS, counts=(0, 75_000_000), doc="The wait between a trigger and its exposure."),
    Switch("LineStatus", at=Register(0x20_9070, access="ro", volatile=True), writable=False,
           get=lambda s: s[0x20_9070] & 1,
           doc="The level of CC1 (LineStatusAll)."),
)

_EXPOSURE = category(
    "Exposure",
    Switch("ShortExposureMode", at=Register(at.SHORT_EXPOSURE, moves=(at.EXPOSURE,)),
           doc="Exposures of 1.08 to 13.31 µs, at some cost in picture quality."),
    Choice("ExposureTimeControl", at=at.EXPOSURE_CONTROL, options={"NoSpecify": 0, "Manual": 1},
           doc="Manual: ExposureTime holds. NoSpecify: the frame rate decides the exposure."),
    Number("ExposureTime", at=Register(at.EXPOSURE, limits=True, camera_adjusted=True), unit="µs",
           per_count=_EXPOSURE_SCALE,
           counts=_exposure_counts, follow=_nearest_exposure, doc="How long the sensor gathers light for a frame.",
           hint="ShortExposureMode chooses between 1.08 to 13.31 µs and 14.8 µs to 16 s."),
)

_LEVELS = category(
    "Levels",
    Number("Gain", at=_limited(0x20_407C), unit="dB", per_count=0.1, counts=(0, 240),
           doc="Amplification of the signal."),
    Number("BlackLevel", at=Register(0x20_405C, signed=True, limits=True), unit="%", per_count=25 / 256,
           counts=(-256, 256), doc="An offset on every pixel, as a share of full scale."),
    Number("Gamma", at=_limited(0x20_409C), per_count=0.01, counts=(45, 100), doc="The tone curve; 1 is linear."),
    Switch("LUTEnable", at=at.LUT_ENABLE, doc="Pass pixels through the look-up table."),
    Switch("DefectPixelCorrectionEnable", at=0x21_F29C, doc="Hide the listed defect pixels (DPCEnable)."),
    Number("DefectPixelCount", at=_limited(at.DEFECT_COUNT), counts=(0, 256),
           doc="How many entries of the defect pixel list are in use (DPCNumber)."),
)

_USER_SET = category(
    "User sets",
    Choice("UserSetSelector", at=at.USER_SET_SELECTOR, options=_USER_SETS, setting=False,
           doc="The set that the next raw user set command acts on."),
    Choice("UserSetDefault", at=at.USER_SET_DEFAULT, options=_USER_SETS,
           doc="The set that is loaded at power-up. The choice itself reaches flash when any set is saved."),
    Number("SequentialShutterTerminateAt", at=_limited(at.SEQUENCE_LENGTH), counts=(1, 16),
           doc="How many entries of the sequence are in use."),
    Switch("SequentialShutterEnable", at=Register(at.SEQUENCER, park=0),
           doc="Take each triggered frame with the next user set of the sequence."),
)


def capture_features(sensor: Sensor) -> tuple[Feature, ...]:
    rate = _wanted_rate(sensor)
    return _TRIGGER + _EXPOSURE + _LEVELS + _USER_SET + category(
        "Frame rate",
        Switch("AcquisitionFrameRateEnable",
               at=Register(at.RATE_CONTROL, camera_adjusted=True, moves=(at.INTERVAL_CONTROL,)),
               doc="Hold the rate down to AcquisitionFrameRate."),
        Switch("AcquisitionFrameIntervalEnable",
               at=Register(at.INTERVAL_CONTROL, camera_adjusted=True, moves=(at.RATE_CONTROL,)),
               doc="Hold the rate down to AcquisitionFrameInterval."),
        Number("AcquisitionFrameRate",
               at=Register(at.RATE, limits=True, camera_adjusted=True, moves=(at.INTERVAL,)), unit="Hz",
               per_count=1 / COUNTS_PER_HERTZ, counts=partial(_rate_counts, sensor),
               put=partial(_put_with_reciprocal, at.RATE, at.INTERVAL), follow=partial(_fit_rate, rate),
               chosen=rate, hint="More taps, a faster clock or a smaller window allow more.",
               doc="The rate to keep, while AcquisitionFrameRateEnable is true."),
        Number("AcquisitionFrameInterval",
               at=Register(at.INTERVAL, limits=True, camera_adjusted=True, moves=(at.RATE,)),
               unit="µs", per_count=_MICROSECONDS, counts=partial(_interval_counts, sensor),
               put=partial(_put_with_reciprocal, at.INTERVAL, at.RATE), alias="AcquisitionFrameRate", setting=False,
               doc="AcquisitionFrameRate, as the time from frame to frame."),
        Derived("ResultingFrameRate", type="float", unit="Hz", compute=partial(resulting_rate, sensor),
                doc="The rate that format, exposure and rate limit allow together. It is calculated."),
        Derived("AcquisitionActive", at=Register(at.ACQUISITION, "AcquisitionCommand", volatile=True), type="boolean",
                compute=lambda state: state[at.ACQUISITION] == at.START, doc="Whether the camera's output is started."),
    )


CAPTURE_RULES = (
    Rule(lambda s: bool(s[at.SHORT_EXPOSURE] and s[at.LEVEL_MODE]),
         "ShortExposureMode needs ExposureMode Timed. Change both together."),
    Rule(lambda s: bool(s[at.SHORT_EXPOSURE] and s[at.SEQUENCER]),
         "ShortExposureMode and SequentialShutterEnable exclude each other. Turn one off."),
    Rule(lambda s: bool(s[at.TRIGGER_SOURCE] == at.SOFTWARE and s[at.LEVEL_MODE]),
         "TriggerSource Software needs ExposureMode Timed. Change both together."),
    Rule(lambda s: bool(s[at.SEQUENCER] and not s[at.TRIGGER_MODE]),
         "SequentialShutterEnable needs TriggerMode On. Change both together."),
)
# fmt: on
