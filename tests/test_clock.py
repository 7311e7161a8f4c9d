import time

from camlinkd import clock

TICK_NS = 15_625_000


def test_it_is_fine_where_the_system_s_clock_steps_and_follows_it_when_it_is_set(monkeypatch):
    counter, epoch = [10**12], [1_800_000_000 * 10**9]
    monkeypatch.setattr(time, "perf_counter_ns", lambda: counter[0])
    monkeypatch.setattr(time, "time_ns", lambda: (epoch[0] + counter[0]) // TICK_NS * TICK_NS)
    monkeypatch.setattr(clock, "_STEP_NS", 2 * TICK_NS)
    monkeypatch.setattr(clock, "_offset_ns", 0)
    for change in (0, -3600 * 10**9, 7200 * 10**9):
        epoch[0] += change
        readings = []
        for _ in range(100):
            counter[0] += 10**9 // 523
            readings.append(clock.wall_ns())
        assert len(set(readings)) > 90
        assert readings[20:] == sorted(set(readings[20:]))
        assert abs(readings[-1] - epoch[0] - counter[0]) <= 2 * TICK_NS
