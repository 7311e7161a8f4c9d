import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from camlinkd.errors import TooLarge
from camlinkd.formats.pfs import MAX_LINES, read_pfs, write_pfs


@pytest.mark.parametrize("ending", [b"", b"\r\n"])
def test_the_limit_on_lines_is_exact(ending):
    assert len(read_pfs(b"\n" * (MAX_LINES - 1) + b"Gain\t1" + ending)) == 1
    with pytest.raises(TooLarge):
        read_pfs(b"\n" * MAX_LINES + b"Gain\t1" + ending)


def test_a_long_line_is_read_in_one_pass():
    assert len(read_pfs(b"Gain\t{" + b"=" * 1_000_000)) == 1


@pytest.mark.parametrize("again", ["gainselector\tAll\nGain\t1", "Gain\t{gainselector=All}\t1"])
def test_a_selector_is_the_same_in_any_letter_case(again):
    (line,) = read_pfs(f"GainSelector\tTap1\n{again}".encode())
    assert list(line.selection.values()) == ["All"]


@given(st.text(' "{}=#;,ab', max_size=16))
@example(" x")
@example("{a=b} c")
def test_any_text_reads_back(text):
    (line,) = read_pfs(write_pfs({"DeviceUserID": text}, "number\n1").encode())
    assert (line.value, line.selection) == (text, {})
