"""What the manuals say of each setting, written down apart from the drivers' tables."""

import math
from dataclasses import dataclass, field
from functools import cache

import pytest

# Columns, rows, factors of binning and decimation, and the factory's rate and interval, which are also the fastest.
BC = {
    "BC040M": (720, 540, (1, 2), 0x73_6F31, 0x4_F4FB),
    "BC160M": (1440, 1080, (1, 2, 4), 0x1E_517F, 0x12_DF8A),
}
BC_CLOCKS = {37.5e6: 0x25, 50e6: 0x32, 83.0357e6: 0x53}
BC_TAPS = {"Geometry_1X_1Y": 1, "Geometry_1X2_1Y": 2, "Geometry_1X3_1Y": 3}
ACQUISITION = 0x20_303C
BC_AC = {0x20_105C, 0x20_107C, 0x20_2094, 0x20_2098, 0x20_209C, 0x20_20A0, 0x20_703C, 0x20_705C, 0x20_707C}
BC_AC |= {0x20_70BC, 0x20_213C, 0x20_215C, 0x20_217C, 0x20_219C, 0x20_20FC, 0x20_21B0, 0x20_21D0, 0x21_F59C}

FS = {"FS-B2KU7CLU": 2048, "FS-B4KU35CLU": 4096, "FS-B4KU7CLU": 4096}
FS |= {"FS-B8KU35CLU": 8192, "FS-B8KU7CLU": 8192, "FS-B16KU35CLU": 16384}

# Sections 5.1 to 5.4 and table A of 4.1, as printed. By output mode: taps, MHz, highest kHz, shortest line in µs.
_AOI = {26: (2, 85, 75, 13.2), 27: (2, 80, 75, 13.2), 28: (2, 50, 47, 21.1)}
# fmt: off
FS_MODES = {
    2048: {0: (2, 85, 75, 13.2), 1: (2, 50, 47, 21.1), 8: (2, 80, 75, 13.2), 11: (2, 85, 80, 12.5), **_AOI},
    4096: {0: (4, 85, 75, 13.2), 1: (4, 50, 47, 21.1), 2: (2, 85, 40, 24.5), 3: (2, 50, 24, 41.6),
           8: (4, 80, 75, 13.2), 9: (2, 80, 38, 25), 11: (4, 85, 80, 12.5), **_AOI},
    8192: {0: (8, 85, 75, 13.2), 1: (8, 50, 47, 21.1), 2: (4, 85, 40, 24.5), 3: (4, 50, 24, 41.6),
           4: (2, 85, 20, 48.6), 5: (2, 50, 12, 82.6), 8: (8, 80, 75, 13.2), 9: (4, 80, 38, 25),
           10: (2, 80, 19, 51.6), 11: (8, 85, 80, 12.5),
           23: (8, 85, 75, 13.2), 24: (8, 80, 75, 13.2), 25: (8, 50, 47, 21.1), **_AOI},
    16384: {0: (8, 85, 39, 25.4), 1: (8, 50, 24, 41.6), 2: (4, 85, 20, 48.6), 3: (4, 50, 12, 82.6),
            4: (2, 85, 10, 96.8), 5: (2, 50, 6, 164.5), 8: (8, 80, 38, 26), 9: (4, 80, 19, 51.6),
            10: (2, 80, 9, 102.8), 11: (8, 85, 40, 25),
            26: (2, 85, 39, 25.4), 27: (2, 80, 38, 26), 28: (2, 50, 24, 41.6)},
}
# fmt: on

GENERIC = "CSCV90BC3"
EVERY_CAMERA = [(name, protocol) for name in BC for protocol in ("gencp", "legacy")]
EVERY_CAMERA += [(name, None) for name in ("CSCX30BC3", GENERIC, *FS)]


def fs_timing(pixels, mode):
    """The shortest line, the part of a line that is not exposed, and a step, all in µs."""
    clock, step = (0.0235, 0.4) if pixels == 16384 else (0.0117, 0.2)
    _, _, kilohertz, line = FS_MODES[pixels][mode]
    return 26 if kilohertz == 38 else line, 2 + 12 * clock, step


def spread(at, raw):
    """The registers that hold a raw value. A pair has its low byte first."""
    if isinstance(raw, dict):
        return raw
    if isinstance(at, tuple):
        return {address: raw >> 8 * i & 0xFF for i, address in enumerate(at)}
    return {at: raw & 0xFFFF_FFFF}


@dataclass
class Row:
    name: str
    at: int | tuple
    cases: dict
    """From a value to its raw form: every choice, or the two ends of a range."""
    beyond: tuple
    given: dict = field(default_factory=dict)
    """What must be set first."""
    scale: tuple | None = None
    """Of a range: its counts, and the function from a count to its value."""

    def registers(self, value):
        return spread(self.at, self.cases[value])

    def draw(self, rng):
        if self.scale and rng.random() < 0.6:
            counts, to_value = self.scale
            count = rng.choice(counts)
            return to_value(count), spread(self.at, count)
        value = rng.choice(list(self.cases))
        return value, self.registers(value)


def span(name, at, low, high, to_value=lambda n: n, step=1, **given):
    cases = {to_value(low): low, to_value(high): high}
    beyond = (to_value(low - step), to_value(high + step))
    return Row(name, at, cases, beyond, given, (range(low, high + 1, step), to_value))


def choice(name, at, cases, *beyond, **given):
    return Row(name, at, cases, beyond or ("Other",), given)


def switch(name, at, **given):
    return Row(name, at, {False: 0, True: 1}, (2,), given)


def numbered(*names):
    return {name: number for number, name in enumerate(names)}


def microseconds(ticks):
    return ticks / 37.5


def short_microseconds(count):
    return count * 53e6 / 983_850_009


def _bc(model, protocol):
    width, height, factors, rate, interval = BC[model]
    factors, no_factors = {factor: factor for factor in factors}, (0, 3, 2 * factors[-1])
    user_sets = numbered("Default", *(f"UserSet{n}" for n in range(1, 16)))
    patterns = numbered("Off", "Black", "White", "GreyA", "GreyB", "GreyHorizontalRamp", "GreyScale")
    names = {"0123456789abcdef": {0x184: 0x3031_3233, 0x190: 0x6364_6566}, "": {0x184: 0, 0x190: 0}}
    return [
        choice("DeviceTapGeometry", 0x20_105C, BC_TAPS, "Geometry_1X4_1Y"),
        choice("DeviceClockFrequency", 0x20_107C, BC_CLOCKS, 40e6, 85e6),
        choice("PixelFormat", 0x20_20FC, {"Mono8": 8, "Mono10": 10, "Mono12": 12}, "Mono14"),
        span("Width", 0x20_2098, 64, width, step=4),
        span("Height", 0x20_20A0, 64, height, step=2),
        span("OffsetX", 0x20_2094, 0, width - 64, step=4, Width=64),
        span("OffsetY", 0x20_209C, 0, height - 64, step=2, Height=64),
        choice("BinningHorizontal", 0x20_213C, factors, *no_factors),
        choice("BinningVertical", 0x20_215C, factors, *no_factors),
        choice("DecimationHorizontal", 0x20_217C, factors, *no_factors),
        choice("DecimationVertical", 0x20_219C, factors, *no_factors),
        switch("ReverseX", 0x20_21B0),
        switch("ReverseY", 0x20_21D0),
        switch("AcquisitionFrameRateEnable", 0x20_30A8),
        switch("AcquisitionFrameIntervalEnable", 0x20_30C8),
        # The manual gives no slowest rate. The longest exposure is assumed to set it.
        span("AcquisitionFrameRate", 0x20_30BC, 65536 // 16, rate, lambda n: n / 65536),
        span("AcquisitionFrameInterval", 0x20_30DC, interval, 0x23C3_4600, microseconds),
        choice("ExposureTimeControl", 0x20_4028, numbered("NoSpecify", "Manual")),
        switch("ShortExposureMode", 0x20_439C),
        span("ExposureTime", 0x20_403C, 0x14, 0xF7, short_microseconds, ShortExposureMode=True),
        span("ExposureTime", 0x20_403C, 0x22B, 0x23C3_4600, microseconds),
        span("BlackLevel", 0x20_405C, -256, 256, lambda n: n * 25 / 256),
        span("Gain", 0x20_407C, 0, 0xF0, lambda n: n / 10),
        span("Gamma", 0x20_409C, 0x2D, 0x64, lambda n: n / 100),
        switch("LUTEnable", 0x20_603C),
        choice("TriggerMode", 0x20_703C, numbered("Off", "On")),
        choice("ExposureMode", 0x20_705C, numbered("Timed", "TriggerWidth"), "TriggerControlled"),
        choice("TriggerSource", 0x20_707C, {"CC1": 0, "Software": 0x40}, "CC2"),
        span("TriggerDelay", 0x20_70BC, 0, 0x478_68C0, microseconds),
        choice("TriggerActivation", 0x20_9050, numbered("FallingEdge", "RisingEdge")),
        choice("UserSetSelector", 0x20_807C, user_sets, "UserSet16"),
        choice("UserSetDefault", 0x21_F2FC, user_sets, "UserSet16"),
        choice("TestPattern", 0x21_F13C, patterns | {"GreyVerticalRamp": 8}),
        switch("DefectPixelCorrectionEnable", 0x21_F29C),
        span("DefectPixelCount", 0x21_F2BC, 0, 0x100),
        switch("SequentialShutterEnable", 0x21_F31C, TriggerMode="On"),
        span("SequentialShutterTerminateAt", 0x21_F33C, 1, 0x10),
        *([switch("HighFramerateMode", 0x21_F59C)] if model == "BC040M" else []),
        *([choice("DeviceUserID", (0x184, 0x190), names, "x" * 17, "é")] if protocol == "gencp" else []),
    ]


def _csc(model):
    modes = {"TriggerWidth": {0x91: 1, 0x92: 1}, "Timed": {0x91: 1, 0x92: 0}, "TriggerControlled": {0x91: 2}}
    core = [
        choice("PixelFormat", 0x87, {"Mono8": 8, "Mono10": 10}, "Mono12"),
        choice("TriggerMode", 0x91, numbered("Off", "On")),
        choice("ExposureMode", (0x91, 0x92), modes, TriggerMode="On"),
        choice("TriggerActivation", 0x93, numbered("FallingEdge", "RisingEdge")),
    ]
    if model == GENERIC:
        return core
    shutter = {50: {0xA4: 1, 0xA0: 20_000}, 8e6: {0xA4: 8, 0xA0: 1}}
    heights = {192: {0x90: 1, 0xC8: 192, 0x84: 192}, 768: {0xC8: 768, 0x84: 768}}
    return [
        *core,
        span("BlackLevel", 0x70, 0, 255, lambda n: n * 25 / 256),
        span("Gain", 0x76, 0, 90, lambda n: n * 0.132),
        Row("ExposureTime", (0xA0, 0xA4), shutter, (1e6 / 20_001, 249e6 / 31)),
        choice("ScanMode", 0x90, numbered("Normal", "Partial")),
        Row("Height", (0xC8, 0x84), heights, (191, 769)),
        span("OffsetY", 0xC4, 0, 576, Height=192),
    ]


def _fs(model):
    pixels, steps = FS[model], (0x20, 0x21)
    line, dead, step = fs_timing(pixels, 0)
    modes = {mode: mode for mode in FS_MODES[pixels]}
    return [
        choice("OutputMode", 0xEE, modes, *({-1, 2, 4, 6, 7, 9, 10, 12, 22, 23, 25, 29} - set(modes))),
        choice("PixelFormat", 0x12, numbered("Mono8", "Mono10"), "Mono12", OutputMode=26),
        span("Width", (0xC0, 0xC1), 2, pixels, step=2, OutputMode=26),
        span("OffsetX", (0xB0, 0xB1), 0, pixels - 2, OutputMode=26, Width=2),
        span("Height", (), 1, 8192),  # the service keeps it
        choice("ExposureMode", 0x10, numbered("TriggerControlled", "Timed", "TriggerWidth")),
        choice("TriggerMode", 0x11, {"On": 1, "Off": 2}),
        span("ExposureTime", steps, 0, 65535, lambda n: n * step + line - dead),
        span("ExposureTime", steps, 0, 65535, lambda n: n * step + 2, TriggerMode="On", ExposureMode="Timed"),
        span("AcquisitionLineRate", steps, 0, 65535, lambda n: 1e6 / (n * step + line)),
        span("Gain", 0x31, 0, 255, lambda n: 20 * math.log10(1 + n / 64)),
        switch("AnalogGain", 0x34),
        choice("TestPattern", 0x78, numbered("Off", "Sawtooth", "Triangle", "GreyScale", "MovingSawtooth")),
        choice("FFCMode", 0x81, {"Off": 0, "On": 1, "OffsetOnly": 7}, "AutoGain"),
        choice("FFCSelector", 0x82, numbered("None", "Gain", "Offset")),
        choice("FFCOutputByte", 0x83, numbered("Upper", "Lower")),
        span("FFCData", (0x84, 0x85), 0, 65535),
        span("FFCAddress", (0x86, 0x87), 0, pixels - 1),
        span("FFCGainTarget", 0x88, 0, 255),
        span("FFCOffsetTarget", 0x8A, 0, 255),
        choice("FFCStoreMode", 0x8C, numbered("UserDefault", "Bank")),
        span("FFCBank", 0x8D, 0, 7),
        span("ChatteringFilter", 0x96, 0, 255),
        span("DeviceUserID", 0xA7, 0, 255),
        choice("CommunicationMode", 0xCB, numbered("Normal", "Specific")),
    ]


@cache
def rows(model, protocol=None):
    return _bc(model, protocol) if model in BC else _fs(model) if model in FS else _csc(model)


def about(expected, rel=1e-9):
    """Floats within a tolerance, and all else exactly."""
    if isinstance(expected, dict):
        return {name: about(value, rel) for name, value in expected.items()}
    return pytest.approx(expected, rel=rel) if isinstance(expected, float) else expected


def held(simulator, addresses):
    return {address: simulator.peek(address) for address in addresses}


def snapshot(simulator, protocol=None):
    """Every register behind a setting, and whether the output runs."""
    addresses = [address for row in rows(simulator.model, protocol) for address in spread(row.at, 0)]
    return held(simulator, addresses + [ACQUISITION] * (simulator.model in BC))
