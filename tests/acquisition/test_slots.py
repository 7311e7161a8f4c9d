"""The slots of shared memory, apart from any client."""

import mmap

from hypothesis import given
from hypothesis import strategies as st

from camlinkd.shared_memory import Segment, SlotPool, slot_of


@given(st.lists(st.one_of(st.just("take"), st.just("retire"), st.integers(0, 30)), max_size=80))
def test_a_frame_keeps_its_bytes_whatever_becomes_of_the_others(steps):
    pool, kept = SlotPool(5000), {}
    for number, step in enumerate(steps, 1):
        if step == "take":
            kept[number] = pool.take().array(5000).reshape(50, 100)[10:]
            kept[number][:] = number
        elif kept and step == "retire":
            slot_of(kept[max(kept)]).segment.retired = True
        elif kept:
            del kept[sorted(kept)[step % len(kept)]]
    assert all((pixels == number).all() for number, pixels in kept.items())


def test_a_slot_is_used_again_once_no_view_of_it_is_left_unless_it_was_abandoned():
    segment = Segment(3, mmap.PAGESIZE)
    view = segment.take().array(100)[50:]
    assert segment.take().index == 1
    del view
    slot = segment.take()
    assert slot.index == 0
    slot.abandoned = True
    del slot
    others = [segment.take() for _ in range(3)]
    assert ([slot and slot.index for slot in others], segment.retired) == ([1, 2, None], True)
