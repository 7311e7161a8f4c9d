"""The one place where a user's bytes become text."""

import codecs
import re

UNREADABLE = "\ufffd"
SAVE_AS_UTF8 = "holds characters from a Windows code page, and which one cannot be told. Save the file as UTF-8"
WORD_PROCESSOR = "\u2018\u2019\u201c\u201d\u201e"
"""What it puts for plain quotes."""

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Western text does not hold, and other code pages give when they are read as 1252.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7fÀ-ÿŒœ\xa0¡«»¿°µ²³±§©®ªº·½€£…„“”\u2018\u2019\u2013—]|[ÐðÞþ]"
    r"|(?![äöüÄÖÜß\xa0…„“”«»°µ²³±\u2013]{3})[^\0-\x7f]{3}"
    r"|[^\W\d][„“”\u2018£³¿¡…][^\W\d]|£[^\s\d]|[\u2013—][^\s\w]"
)
_ODD_SPACES = {**dict.fromkeys([0xA0, 0x2007, 0x2009, 0x202F, 0x3000], " "), 0x200B: "", 0xFEFF: ""}
# The strings of JSON and TOML, and the comments in which a quote begins none. One that is never closed ends the text.
_STRING_OR_COMMENT = re.compile(
    r'("""(?:[^"\\]++|\\.?|"(?!""))*+"{0,5}'
    r"|'''(?:[^']++|'(?!''))*+'{0,5}"
    r'|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'[^'\n]*+'?|#[^\n]*+)",
    re.DOTALL,
)


def decode_text(data: bytes, *, unicode_only: bool = False) -> str:
    """Lines end in LF. Western text in code page 1252 is read as that.

    The bytes of any other code page become `UNREADABLE`: harmless in a comment, to be refused in a value.
    """
    text = data.decode(_unicode_form(data) if unicode_only else _encoding(data), "replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_decodable(data: bytes) -> bool:
    """Tells bytes that were lost from an `UNREADABLE` that the file really holds."""
    return _decodes(data, _encoding(data))


def plain_spaces(text: str) -> str:
    """A web page or a word processor gives no-break spaces, which look like plain ones."""
    return text if text.isascii() else text.translate(_ODD_SPACES)


def plain_spaces_between_strings(text: str) -> str:
    """The same for JSON or TOML, whose strings stay as they are."""
    if plain_spaces(text) == text:
        return text
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = map(plain_spaces, parts[::2])
    return "".join(parts)


def _encoding(data: bytes) -> str:
    form = _unicode_form(data)
    if form != "utf-8" or data.startswith(codecs.BOM_UTF8) or _decodes(data, form):
        return form
    # A damaged UTF-8 file still has whole characters in it, which 1252 would garble.
    is_western = data.decode(form, "ignore").isascii() and not _NOT_WESTERN.search(data.decode("cp1252", "replace"))
    return "cp1252" if is_western else form


def _unicode_form(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:256]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
