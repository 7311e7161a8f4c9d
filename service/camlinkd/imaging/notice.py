"""Words as a picture, for a viewer that can show nothing else."""

import io
import textwrap
from dataclasses import dataclass
from functools import lru_cache

from PIL import Image, ImageDraw

_SMALLEST, _USUAL, _LONGEST_SIDE = (160, 90), (640, 360), 16_384
_PAPER, _INK = 40, 255
_LINE_LETTERS, _LINES = 48, 6


@dataclass(frozen=True, slots=True)
class Notice:
    subject: str
    headline: str
    detail: str = ""


def notice_size(picture: tuple[int, int] | None, max_width: int | None) -> tuple[int, int]:
    """That of the picture which it replaces, so that a page's layout holds, unless no words would fit."""
    if picture and picture[0] >= _SMALLEST[0] and picture[1] >= _SMALLEST[1] and max(picture) <= _LONGEST_SIDE:
        return picture
    width = min(_USUAL[0], max_width or _USUAL[0])
    return width, max(width * _USUAL[1] // _USUAL[0], 1)


@lru_cache(maxsize=64)
def draw_notice(notice: Notice, size: tuple[int, int]) -> bytes:
    """A grey JPEG, as frames are. The font is the one inside Pillow."""
    width, height = size
    image = Image.new("L", size, _PAPER)
    draw, em = ImageDraw.Draw(image), max(min(width / 28, height / 15), 1)
    details = textwrap.wrap(notice.detail, _LINE_LETTERS, max_lines=_LINES, placeholder=" ...")
    lines = [(notice.subject, em), (notice.headline, 2.2 * em), *((line, em) for line in details)]
    top = (height - 1.35 * sum(points for _, points in lines)) / 2
    for text, points in lines:
        fitted = points
        while fitted > 1 and draw.textlength(text, font_size=fitted) > 0.94 * width:
            fitted = max(0.85 * fitted, 1)
        draw.text((width / 2, top), text, _INK, anchor="ma", font_size=fitted)
        top += 1.35 * points
    file = io.BytesIO()
    image.save(file, "JPEG", quality=85)
    return file.getvalue()
