"""Each procedure's writes against the manuals' steps; then the same with a failure or a cancellation at every step."""

from collections import deque
from dataclasses import dataclass, field
from itertools import count, takewhile

import pytest

from camlinkd.errors import CameraRefused, CameraTimeout, Cancelled
from camlinkd.runtime import procedures as run
from camlinkd.runtime.jobs import Job
from camlinkd.simulator import create_camera
from tests.support.virtual_time import adjust, in_virtual_time, live_camera

BC, CSC, FS = "BC160M", "CSCX30BC3", "FS-B2KU7CLU"
OUTPUT, SELECTOR, COMMAND, DEFAULT = 0x20303C, 0x20807C, 0x20809C, 0x21F2FC

# What a procedure that did not go through must leave as it was.
WATCHED = {
    BC: [OUTPUT, DEFAULT, 0x21F2BC, 0x21F33C, *range(0x400000, 0x400010, 4), 0x500040, 0x500044, 0x300004],
    CSC: [0x6C, 0x76],
    FS: [0x81, 0x82, 0x84, 0x85, 0x86, 0x87, 0x88, 0x8A, 0x8C, 0x8D, 0xA7],
}


@dataclass
class Case:
    model: str
    start: object
    writes: list
    pokes: dict = field(default_factory=dict)


CASES = {
    "bc save": Case(BC, lambda c: run.save_user_set(c, 15), [(SELECTOR, 15), (COMMAND, 9)]),
    "bc save as start-up set": Case(
        BC, lambda c: run.save_user_set(c, 2, startup=True), [(DEFAULT, 2), (SELECTOR, 2), (COMMAND, 9)]
    ),
    "bc load": Case(BC, lambda c: run.load_user_set(c, 0), [(OUTPUT, 0), (SELECTOR, 0), (COMMAND, 8), (OUTPUT, 8)]),
    "bc erase": Case(BC, lambda c: run.erase_user_set(c, 3), [(SELECTOR, 3), (COMMAND, 0x7F)]),
    "bc defects": Case(
        BC,
        lambda c: run.write_table(c, "defect_pixels", [(1, 2), (1439, 1079)]),
        [(0x400000, 1), (0x400004, 2), (0x400008, 1439), (0x40000C, 1079), (0x21F2BC, 2)],
    ),
    "bc sequence": Case(
        BC, lambda c: run.write_table(c, "sequencer", [(3,), (15,)]), [(0x500040, 3), (0x500044, 15), (0x21F33C, 2)]
    ),
    "csc save": Case(CSC, lambda c: run.save_user_set(c, 1), [(0x6D, 1)]),
    "csc load": Case(CSC, lambda c: run.load_user_set(c, 1), [(0x6E, 1)], {0x6D: 1, 0x76: 9}),
    "csc erase": Case(CSC, lambda c: run.erase_user_set(c, 1), [(0x6F, 1)], {0x6D: 1}),
    "csc factory": Case(CSC, lambda c: run.load_user_set(c, 0), [(0x76, 0), (0x70, 0)], {0x76: 9, 0x70: 9}),
    "fs save": Case(FS, lambda c: run.save_user_set(c, 1), [(0xE2, 0x01)]),
    "fs load": Case(FS, lambda c: run.load_user_set(c, 1), [(0xE2, 0x02)]),
    "fs factory": Case(FS, lambda c: run.load_user_set(c, 0), [(0xE2, 0x08), (0xA7, 7)], {0xA7: 7}),
    "dark": Case(
        FS, lambda c: run.calibrate_dark(c, target=5, look=True), [(0x81, 0), (0x8A, 5), (0x81, 6), (0x81, 7)]
    ),
    "flat, fixed": Case(
        FS,
        lambda c: run.calibrate_flat(c, target=210, margin=20, look=True),
        [(0x88, 210), (0x81, 5), (0x81, 1)],
        {0x81: 7},
    ),
    "flat, automatic": Case(
        FS,
        lambda c: run.calibrate_flat(c, target=None, margin=20, look=True),
        [(0x81, 7), (0x88, 20), (0x81, 8), (0x81, 1)],
    ),
    "bank save": Case(FS, lambda c: run.save_bank(c, "7"), [(0x8C, 1), (0x8D, 7), (0xE1, 0x40), (0x8D, 0), (0x8C, 0)]),
    "user load": Case(FS, lambda c: run.load_bank(c, "user"), [(0x8C, 0), (0xE1, 0x80), (0x8C, 1)], {0x8C: 1}),
    "factory load": Case(FS, lambda c: run.load_bank(c, "factory"), [(0xE1, 0x08)]),
    "clear": Case(FS, run.clear_coefficients, [(0xE0, 0x10), (0xE1, 0x02)]),
    "one pixel": Case(
        FS,
        lambda c: run.edit_coefficients(c, {"offset": {0x0102: 0x0304}}),
        [
            *[(0x81, 3), (0x82, 2), (0x86, 2), (0x87, 1), (0x84, 4), (0x85, 3), (0xE1, 0x10)],
            *[(0x85, 0), (0x84, 0), (0x87, 0), (0x86, 0), (0x82, 1), (0x81, 1)],
        ],
    ),
    "all pixels": Case(
        FS,
        lambda c: run.edit_coefficients(c, {"gain": dict.fromkeys(range(2048), 9)}),
        [(0x81, 4), (0x84, 9), (0xE1, 0x10), (0x84, 0), (0x81, 1)],
    ),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


async def attempt(case, **faults):
    """Returns the error if there was one, the simulator, and whether the watched registers are as they were."""
    simulator = create_camera(case.model)
    for address, value in case.pokes.items():
        simulator.poke(address, value)
    simulator.acted.clear()
    async with live_camera(case.model, simulator=simulator) as (camera, _):
        before = [simulator.peek(address) for address in WATCHED[case.model]]
        adjust(simulator, faults=faults)
        trace = camera.connector.trace
        trace.recent = deque()
        job = await case.start(camera)
        await job.ended()
        simulator.reads_before_first_write = len(list(takewhile(lambda each: each.action == "read", trace.recent)))
        assert camera.state == "online"
        for address, value in camera.settings.state.items():
            if address in WATCHED[case.model]:
                assert value == simulator.peek(address)
        return job.error, simulator, before == [simulator.peek(address) for address in WATCHED[case.model]]


@every_case
@in_virtual_time
async def test_the_writes_are_the_manuals_steps(case):
    error, simulator, _ = await attempt(case)
    assert error is None
    assert [(write.address, write.value) for write in simulator.writes] == case.writes


@every_case
@in_virtual_time
async def test_a_refusal_at_any_write_leaves_a_known_state(case):
    _, whole, _ = await attempt(case)
    for nth in range(1, len(case.writes) + 1):
        error, simulator, as_before = await attempt(case, refuse_write=nth)
        if error:
            assert isinstance(error, CameraRefused)
            assert as_before, nth
        else:
            # A block that was sent again in smaller pieces, or a register that was given back at the second try.
            assert all(simulator.peek(address) == whole.peek(address) for address in WATCHED[case.model]), nth


@every_case
@in_virtual_time
async def test_a_cancellation_at_any_step_leaves_the_camera_as_it_was(case, monkeypatch):
    step = Job.step
    for nth in count(1):
        calls = count(1)

        def cancelling(job, *arguments, nth=nth, calls=calls):
            if next(calls) == nth:
                job.cancel()
            step(job, *arguments)

        monkeypatch.setattr(Job, "step", cancelling)
        error, _, as_before = await attempt(case)
        if error is None:
            break
        assert isinstance(error, Cancelled)
        assert as_before, nth
    assert nth > 1


@every_case
@in_virtual_time
@pytest.mark.extended
async def test_a_lost_reply_at_any_exchange_never_doubles_a_command(case):
    _, whole, _ = await attempt(case)
    # Each procedure begins by reading everything. The exchanges that matter lie around its writes.
    first = whole.reads_before_first_write
    for nth in range(max(first - 2, 0), first + 4 * len(case.writes) + 2):
        error, simulator, _ = await attempt(case, after=nth, lost_replies=1)
        assert error is None or isinstance(error, CameraTimeout), nth
        acted = {name: n for name, n in simulator.acted.items() if not name.startswith(("ffc_set", "ffc_clear"))}
        assert all(n <= whole.acted[name] for name, n in acted.items()), nth
        assert case.model != FS or simulator.peek(0x81) in (1, 7)
