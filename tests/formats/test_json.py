import json

import pytest

from camlinkd.errors import InvalidRequest, TooLarge
from camlinkd.formats.strict_json import MAX_VALUES, looks_like_json, parse_json


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_text_reads_the_same_in_any_unicode_encoding(encoding):
    assert parse_json('{"a":\r\n"Süd \ufffd"}'.encode(encoding)) == {"a": "Süd \ufffd"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ('{\n"a": "Линия"}'.encode("cp1251"), "Line 2 holds characters from a Windows code page"),
        ('{"a": "Łódź"}'.encode("cp1250"), "code page"),
        ('{"a": "Größe"}'.encode("cp850"), "code page"),
        ('{"a": "Süd '.encode() + 'Süd"}'.encode("cp1252"), "code page"),
        ('{"a": "表"}'.encode("cp932"), "code page"),
        (b'{"a": 1,\n}', "comma after the last"),
        (b'// day\n{"a": 1}', "no comments"),
        (b'{"a": 1,5}', "decimal point"),
        (b'{"a": [1, 2', "cut short"),
        ("{\u201ca\u201d: 1}".encode(), "word processor"),
    ],
)
def test_what_is_wrong_is_named(data, message):
    with pytest.raises(InvalidRequest, match=message):
        parse_json(data)


def test_the_largest_table_fits_and_more_values_are_refused_unread():
    largest = {"gain": [65535] * 16384, "offset": [65535] * 16384}
    assert parse_json(json.dumps(largest).encode()) == largest
    assert parse_json(json.dumps([0] * MAX_VALUES).encode())
    for value in ([0] * (MAX_VALUES + 1), [[[[]]]] * (MAX_VALUES // 3)):
        with pytest.raises(TooLarge):
            parse_json(json.dumps(value).encode())


def test_a_title_in_brackets_is_not_taken_for_json():
    assert [looks_like_json(data) for data in (b"[LUT]\n1", b" [1, 2]", b"\n{}")] == [False, True, True]


@pytest.mark.parametrize("text", ["Süd", "Größe 5 µm, 20 °C", "„Tag“ \u2013 äöüß", "côté entrée", "5 €"])
def test_western_text_is_read_from_its_code_page(text):
    assert parse_json(f'{{"a": "{text}"}}'.encode("cp1252")) == {"a": text}


def test_a_no_break_space_is_a_space_except_in_a_string():
    assert parse_json('{\xa0"a\\"#":\u202f"b\xa0c"}'.encode()) == {'a"#': "b\xa0c"}
