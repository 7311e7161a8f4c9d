"""Random states that the manuals' rules allow, and changes that they forbid."""

import math

from tests.cameras.manuals import BC, FS, FS_MODES, GENERIC, fs_timing, microseconds, rows, short_microseconds, spread


class Target:
    """A value for every setting, and the registers that go with each."""

    def __init__(self, rng, model, protocol):
        self._rng = rng
        self._rows = {row.name: row for row in rows(model, protocol)}
        self.values, self.registers_of = {}, {}
        for name, row in self._rows.items():
            self.values[name], self.registers_of[name] = row.draw(rng)

    @property
    def registers(self):
        return {address: raw for registers in self.registers_of.values() for address, raw in registers.items()}

    def shuffled(self, **others):
        items = list((self.values | others).items())
        return dict(self._rng.sample(items, len(items)))

    def choose(self, name, value):
        self.values[name], self.registers_of[name] = value, self._rows[name].registers(value)

    def put(self, name, value, raw=None):
        self.values[name], self.registers_of[name] = value, spread(self._rows[name].at, value if raw is None else raw)

    def drop(self, *names):
        for name in names:
            del self.values[name], self.registers_of[name]

    def count(self, low, high, step=1):
        """The ends come up often."""
        counts = range(low, high + 1, step)
        return self._rng.choice([counts[0], counts[-1], self._rng.choice(counts), self._rng.choice(counts)])

    def window(self, size, offset, total, smallest, step, offset_step):
        self.put(size, self.count(smallest, total, step))
        self.put(offset, self.count(0, total - self.values[size], offset_step))


def _bc(target, rng, model):
    values = target.values
    if values["DeviceTapGeometry"] == "Geometry_1X3_1Y":
        target.choose("PixelFormat", "Mono8")
    for unused in rng.choice([["Binning"], ["Decimation"], ["Binning", "Decimation"]]):
        target.choose(f"{unused}Horizontal", 1)
        target.choose(f"{unused}Vertical", 1)
    across, down = (values[f"Binning{axis}"] * values[f"Decimation{axis}"] for axis in ("Horizontal", "Vertical"))
    target.window("Width", "OffsetX", BC[model][0] // across, 64, 4, 4)
    target.window("Height", "OffsetY", BC[model][1] // down, 64, 2, 2)
    if values["SequentialShutterEnable"]:
        target.choose("TriggerMode", "On")
        target.choose("ShortExposureMode", False)
    if values["ShortExposureMode"] or values["TriggerSource"] == "Software":
        target.choose("ExposureMode", "Timed")
    if values["ShortExposureMode"]:
        count = target.count(0x14, 0xF7)
        target.put("ExposureTime", short_microseconds(count), count)
    # A bound that is a little below the true one: the slowest sensor timing, and every line of the window.
    taps = target.registers[0x20_105C]
    line_seconds = max((values["Width"] / taps + 14) / values["DeviceClockFrequency"], 397 / 75e6)
    fastest = 0.99 / (line_seconds * (values["Height"] * down + 54))
    if rng.random() < 0.5:
        count = target.count(65536 // 16, int(fastest * 65536))
        target.put("AcquisitionFrameRate", count / 65536, count)
        target.drop("AcquisitionFrameInterval")
    else:
        count = target.count(math.ceil(37.5e6 / fastest), 0x23C3_4600)
        target.put("AcquisitionFrameInterval", microseconds(count), count)
        target.drop("AcquisitionFrameRate")


def _csc(target, rng, model):
    values = target.values
    if values["TriggerMode"] == "Off":
        mode = rng.randrange(2)
        target.put("ExposureMode", ("Timed", "TriggerWidth")[mode], {0x92: mode})
    else:
        target.registers_of["TriggerMode"] = {}
    if model == GENERIC:
        return
    numerator = target.count(1, 255)
    denominator = target.count(math.ceil(numerator / 8), rng.choice([40, 20_000]))
    common = math.gcd(numerator, denominator)
    target.put("ExposureTime", 1e6 * numerator / denominator, {0xA4: numerator // common, 0xA0: denominator // common})
    if values["ScanMode"] == "Normal":
        target.put("Height", 768, {0x84: 768})
        target.put("OffsetY", 0, {})
    else:
        lines = target.count(192, 768)
        target.put("Height", lines, {0xC8: lines, 0x84: lines})
        target.put("OffsetY", target.count(0, 768 - lines))


def _fs(target, rng, model):
    values, pixels = target.values, FS[model]
    mode = values["OutputMode"]
    taps = FS_MODES[pixels][mode][0]
    if taps == 8:
        target.choose("PixelFormat", "Mono8")
    if mode >= 23:
        target.window("Width", "OffsetX", pixels, taps, taps, 1)
    else:
        target.put("Width", pixels, {})
        target.put("OffsetX", 0, {})
    (line, dead, step), count = fs_timing(pixels, mode), target.count(0, 65535)
    target.drop("ExposureTime", "AcquisitionLineRate")
    if values["TriggerMode"] == "Off":
        for name in rng.choice([["ExposureTime"], ["AcquisitionLineRate"], ["ExposureTime", "AcquisitionLineRate"]]):
            period = count * step + line
            target.put(name, period - dead if name == "ExposureTime" else 1e6 / period, count)
    elif values["ExposureMode"] == "Timed":
        target.put("ExposureTime", count * step + 2, count)


def legal(rng, model, protocol=None):
    target = Target(rng, model, protocol)
    (_bc if model in BC else _fs if model in FS else _csc)(target, rng, model)
    return target


def forbidden(model):
    """Each of these spoils any change that it is part of, though each value is legal in some state."""
    if model in BC:
        width, height = BC[model][:2]
        return [
            {"DeviceTapGeometry": "Geometry_1X3_1Y", "PixelFormat": "Mono10"},
            {"DeviceTapGeometry": "Geometry_1X3_1Y", "PixelFormat": "Mono12"},
            {"BinningHorizontal": 2, "DecimationVertical": 2, "Width": 64, "Height": 64, "OffsetX": 0, "OffsetY": 0},
            {"Width": width, "OffsetX": 4},
            {"Height": 64, "OffsetY": height - 62},
            {"Width": width, "BinningHorizontal": 2},
            {"ShortExposureMode": True, "ExposureTime": 5, "ExposureMode": "TriggerWidth"},
            {"ShortExposureMode": True, "ExposureTime": 5, "SequentialShutterEnable": True},
            {"ShortExposureMode": True, "ExposureTime": 14.8},
            {"ShortExposureMode": False, "ExposureTime": 13.3},
            {"TriggerSource": "Software", "ExposureMode": "TriggerWidth"},
            {"TriggerMode": "Off", "SequentialShutterEnable": True},
            {"AcquisitionFrameRate": 1, "AcquisitionFrameInterval": 2e6},
        ]
    if model in FS:
        pixels = FS[model]
        return [
            {"OutputMode": 26, "Width": pixels, "OffsetX": 1},
            {"OutputMode": 0, "Width": 64},
            {"OutputMode": 0, "OffsetX": 64},
            {"TriggerMode": "On", "AcquisitionLineRate": 1000},
            {"TriggerMode": "On", "ExposureMode": "TriggerWidth", "ExposureTime": 500},
            {"TriggerMode": "Off", "ExposureTime": 500, "AcquisitionLineRate": 1000},
            *([{"OutputMode": 0, "PixelFormat": "Mono10"}] if pixels >= 8192 else []),
        ]
    partial = [
        {"Height": 193, "OffsetY": 576},
        {"ScanMode": "Normal", "Height": 400},
        {"ScanMode": "Normal", "OffsetY": 1},
    ]
    return [{"TriggerMode": "Off", "ExposureMode": "TriggerControlled"}, *(partial if model != GENERIC else [])]
