"""Frame rates. The formula is fitted to the manual's tables; for a cropped window it is an assumption."""

from camlinkd.cameras.families.bc import addresses as at
from camlinkd.cameras.families.bc.sensors import Sensor
from camlinkd.cameras.model.definition import Timing
from camlinkd.cameras.model.registers import State

CLOCKS = {37_500_000.0: 0x25, 50_000_000.0: 0x32, 83_035_700.0: 0x53}
COUNTS_PER_SECOND = 37_500_000
COUNTS_PER_HERTZ = 65536
LONGEST_SECONDS = 16
"""The longest exposure. The manual gives no longest frame interval, so it is taken to be the same."""

_HERTZ = {code: hertz for hertz, code in CLOCKS.items()}
_TICKS_PER_SECOND = 74_985_003
_LINE_BLANK_CLOCKS = 14


def factor_x(state: State) -> int:
    return max(state[at.BINNING_X], state[at.DECIMATION_X], 1)


def factor_y(state: State) -> int:
    return max(state[at.BINNING_Y], state[at.DECIMATION_Y], 1)


def exposure_step(state: State) -> float:
    """In microseconds."""
    return 53e6 / 983_850_009 if state[at.SHORT_EXPOSURE] else 1e6 / COUNTS_PER_SECOND


def readout_rate(sensor: Sensor, state: State) -> float:
    """The most frames a second that the present format allows."""
    hertz = _HERTZ.get(state[at.CLOCK], 50e6)
    clocks = state[at.WIDTH] / max(state[at.TAPS], 1) + _LINE_BLANK_CLOCKS
    ticks = int(clocks * 75e6 / hertz) - (hertz == 37.5e6)
    lines = state[at.HEIGHT] * factor_y(state)
    halved = sensor.halves_readout and (state[at.BINNING_Y] > 1 or (state[at.DECIMATION_Y] > 1 and factor_x(state) > 1))
    if halved:
        lines //= 2
    if state[at.PIXEL_SIZE] > 8:
        fewest_ticks = 397
    elif state.get(at.HIGH_RATE):
        fewest_ticks = 243
    else:
        fewest_ticks = 251 if halved else 291
    return _TICKS_PER_SECOND / (max(ticks, fewest_ticks) * (lines + sensor.blank_lines))


def resulting_rate(sensor: Sensor, state: State) -> float:
    rates = [readout_rate(sensor, state)]
    if state[at.RATE] and (state[at.RATE_CONTROL] or state[at.INTERVAL_CONTROL]):
        rates.append(state[at.RATE] / COUNTS_PER_HERTZ)
    if state[at.EXPOSURE] and state[at.EXPOSURE_CONTROL]:
        rates.append(1e6 / (state[at.EXPOSURE] * exposure_step(state)))
    return min(rates)


def _trigger_overhead(state: State) -> float:
    """In seconds: the typical T1 and T3 of section 5.6.2, taken to lie before and after the exposure."""
    if state[at.PIXEL_SIZE] > 8:
        normal, short = 16.7 + 566.4, 34.3 + 567.3
    elif state.get(at.HIGH_RATE):
        normal, short = 10.6 + 565.1, 26.0 + 566.0
    else:
        normal, short = 12.4 + 565.7, 28.6 + 566.7
    return (short if state[at.SHORT_EXPOSURE] else normal) / 1e6


def timing(sensor: Sensor, state: State) -> Timing:
    rate, readout = resulting_rate(sensor, state), 1 / readout_rate(sensor, state)
    exposure = state[at.EXPOSURE] * exposure_step(state) / 1e6 if state[at.EXPOSURE_CONTROL] else 1 / rate
    if state[at.TRIGGER_MODE]:
        waits = state[at.TRIGGER_DELAY] / COUNTS_PER_SECOND + _trigger_overhead(state)
        return Timing(None, waits + exposure + readout)
    return Timing(rate, exposure + readout)
