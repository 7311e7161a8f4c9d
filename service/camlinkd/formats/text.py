"""The one place where a user's bytes become text."""

import codecs

UNREADABLE = "\ufffd"
SAVE_AS_UTF8 = "holds characters from a Windows code page, and which one cannot be told. Save the file as UTF-8"
WORD_PROCESSOR = "\u2018\u2019\u201c\u201d\u201e\u00a0"
"""What it puts for plain quotes and spaces."""

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode_text(data: bytes) -> str:
    """Lines end in LF. Bytes of a code page become `UNREADABLE`: harmless in a comment, to be refused in a value."""
    text = data.decode(_encoding(data), "replace").lstrip("\ufeff").rstrip("\x1a\0")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_decodable(data: bytes) -> bool:
    """Tells bytes that were lost from an `UNREADABLE` that the file really holds."""
    try:
        data.decode(_encoding(data))
    except UnicodeDecodeError:
        return False
    return True


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:256]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"
