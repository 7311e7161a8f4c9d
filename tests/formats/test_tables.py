import pytest
from hypothesis import given
from hypothesis import strategies as st

from camlinkd.errors import InvalidRequest, TooLarge
from camlinkd.formats.sheet import MAX_COMMENTS
from camlinkd.formats.table_csv import read_csv, write_csv
from camlinkd.formats.tables import Column, Shape

POINTS = Shape((Column("x", 0, 1439), Column("y", 0, 1079)), 0, 4)
CURVE = Shape((Column("value", 0, 4095),), 2, 3, "index")
FLAT = Shape((Column("gain", 0, 65535), Column("offset", 0, 65535)), 2, 2, "pixel")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1,2\n1030,40",
        "1,2\r\n1030,40\r\n",
        "Y;X\r\n2;1\r\n40;1030\r\n;\r\n",
        "Prüfung, Linie 3;\n;\nx;y\n1,0;2,00\n\n1 030;40",
        "sep=;\nx;y\n1;2\n1030;40",
        'Defects,2026\n\nx,y,note\n1,2,hot\n1030,40,"dead; dark"',
        "Y (px)\tX [px]\n2\t1\n40\t1030",
        "# y x\n2.000000000000000000e+00 1.000000000000000000e+00\n4.0e+01  1.03e+03\n",
        "Hot x y pairs\n1 2\n1030 40",
        "# x,y\nx;y\n1;2\n1,03E+03;40",
        "[Defects]\n1.0\t2\n1030\t0x28\n",
        '"x", "y"\r"1", "2"\r"1030", "40",,\r',
        ",x,y\n,1,2\n,1030,40",
        "# row col\n2 1\n40 1030\n",
        "# row col\n2,1\n40,1030\n",
        "#Row, Column\n2 1\n40 1030\n",
        "# y [px] x [px]\n2 1\n40 1030\n",
        "y (px) x (px)\n2 1\n40 1030\n",
        "Zeile;Spalte\n2;1\n40;1030",
        "row,x,y\n1,1,2\n2,1030,40",
        "# hot pixels\n1 2\n1030 40\n# checked",
        "x,y\npx,px\n1,2\n1030,40",
        "y;x;note\n[pixel];(pixel);free text\n2;1\n40;1030",
        "24.12.2026\n1;2\n1030;40",
        '"1" "2"\n"1030" "40"',
        "1\xa02\n1030\xa040",
    ],
)
def test_a_sheet_reads_the_same_however_it_was_saved(text, encoding):
    assert read_csv(POINTS, text.encode(encoding)) == [(1, 2), (1030, 40)]


@pytest.mark.parametrize(
    "text",
    [
        "7\n9",
        "Value\n7,0\n9,0",
        "index,value\n1,9\n0,7",
        "in;out\n0;7\n1;9",
        "Nr,value\n1,7\n2,9",
        "The value table\n0 7\n1 9",
        "index,value\n-,DN\n0,7\n1,9",
    ],
)
def test_the_column_that_numbers_the_rows_is_optional(text):
    assert read_csv(CURVE, text.encode()) == [(7,), (9,)]


@pytest.mark.parametrize(
    ("shape", "text", "message"),
    [
        (POINTS, "x;y\n1;2\n1.030;4", 'Line 3: x is "1.030", which could be thousands'),
        (POINTS, "x;y\n1.000;4", "could be thousands"),
        (POINTS, "x,y\n1,2.5", 'Line 2: y is "2.5", but must be a whole number'),
        (POINTS, "1,two\n3,4", "Line 1: y"),
        (POINTS, "x,y\n1", 'Line 2: y is ""'),
        (POINTS, "x,y\n1,2,3", "Line 2 has 3 cells"),
        (POINTS, "1,2\n" * 100_000, "0 to 4 entries, not more"),
        (CURVE, "index,value\n0,7\n1,9\n2,9\nTotal,25", "Line 5 is the first row too many"),
        (POINTS, "x,y\n#N/A,2\n3,4", "Line 2: x"),
        (POINTS, "#REF!,#REF!\n3,4", "Line 1: x"),
        (POINTS, "", "empty"),
        (POINTS, "PK\x03\x04\x14", "Save the sheet as CSV"),
        (POINTS, ("1" * 100_000 + "x\n") * 2, "no rows of numbers"),
        (POINTS, "v,u\n1,2", "Line 1 has no column named x or y"),
        (POINTS, "v,u\npx,px\n1,2", "Line 1 has no column named x or y"),
        (POINTS, "# r c\n1 2", "Line 1 has no column named x or y"),
        (POINTS, "# ligne colonne\n1,2", "Line 1 has no column named x or y"),
        (POINTS, "# hot pixels as (row, col)\n1 2", "Line 1 names y before x"),
        (POINTS, "PixelY PixelX\n1;2", "Line 1 names y before x"),
        (FLAT, "# offset and gain\n1 2\n3 4", "Line 1 names offset before gain"),
        (POINTS, "10;20\n30;40\n50,60\n", "Line 3 is separated by commas, and other lines by semicolons"),
        (POINTS, "10;20\n30,40\n50,60\n", "Line 1 is separated by semicolons, and other lines by commas"),
        (POINTS, "10 20\n30;40\n50;60\n", "Line 1 is separated by spaces"),
        (POINTS, "(10, 20)\n30;40\n50;60\n", "Line 1"),
        (POINTS, "10;20 hot\n30,40\n50,60\n", "Line 1"),
        (CURVE, "0;7\n0,7\n1,9", "Line 1 is separated by semicolons"),
        (POINTS, "10;20\nx;y\n30;40", "Line 1 has numbers above the header"),
        (POINTS, "10;20\n30;40\nchecked\n", 'Line 3 is "checked", which is no row of numbers'),
        (POINTS, "x,y\nten,twenty\n3,4", "Line 2: x"),
        (POINTS, "x,y\n(10),(20)\n3,4", "Line 2: x"),
        (POINTS, "x,y\n1,25e-1", "must be a whole number"),
        (FLAT, "pixel,gain\n0,7\n1,9", "no column named offset"),
        (FLAT, "gain,offset\nx,DN\n7,0", "2 entries, not 1"),
        (CURVE, "index\n0\n1", "no column named value"),
        (CURVE, "input,value\n1,9\n0,7", "in another order"),
        (CURVE, "index,value,index\n0,7,1\n1,9,0", "two columns named index"),
        (POINTS, "x,y,x\n1,2,3", "two columns named x"),
        (CURVE, "0,7\n0,9", "Line 2 repeats index 0"),
        (CURVE, "1,7\n2,9", "no row for index 0"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_what_is_wrong_or_ambiguous_is_named(shape, text, message):
    with pytest.raises(InvalidRequest) as error:
        read_csv(shape, text.encode())
    assert message in error.value.detail


@given(st.lists(st.tuples(st.integers(0, 1439), st.integers(0, 1079)), max_size=4))
def test_what_is_written_reads_back(rows):
    assert read_csv(POINTS, write_csv(POINTS, rows).encode()) == rows


def test_a_space_in_a_lone_column_marks_the_thousands():
    assert read_csv(CURVE, b"7\n4 095") == [(7,), (4095,)]


def test_a_table_of_a_fixed_length_takes_any_units():
    assert read_csv(FLAT, b"offset,gain\ngrey levels,1/4096\n0,7\n0,9") == [(7, 0), (9, 0)]


def test_full_width_digits_are_digits():
    assert read_csv(POINTS, "x,y\n\uff11\uff12\uff0c\uff13".encode()) == [(12, 3)]


def test_the_limit_on_comments_is_exact():
    assert read_csv(POINTS, b"# note\n" * MAX_COMMENTS + b"# y x\n2 1") == [(1, 2)]
    with pytest.raises(TooLarge):
        read_csv(POINTS, b"# note\n" * (MAX_COMMENTS + 1) + b"1 2")
