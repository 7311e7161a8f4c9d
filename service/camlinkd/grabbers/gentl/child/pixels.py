"""From a producer's buffer to rows of the camera's own counts, or to the reason why it holds none."""

import numpy as np
from numpy.typing import NDArray

from camlinkd.grabbers.base import BufferRejected
from camlinkd.grabbers.gentl.child.data_stream import Buffer
from camlinkd.grabbers.gentl.options import Alignment
from camlinkd.imaging.geometry import Geometry, Pixels
from camlinkd.imaging.packed import PACKED_FORMATS, unpack

# PFNC's codes. Bits 16 to 23 of each are the bits that a pixel takes up.
_CODES = {
    "Mono8": 0x0108_0001,
    "Mono10": 0x0110_0003,
    "Mono12": 0x0110_0005,
    "Mono14": 0x0110_0025,
    "Mono16": 0x0110_0007,
    "Mono10p": 0x010A_0046,
    "Mono12p": 0x010C_0047,
    "Mono10Packed": 0x010C_0004,
    "Mono12Packed": 0x010C_0006,
}
_NAMES = {code: name for name, code in _CODES.items()}

_TELL_THE_BOARD = (
    "Add steps to the grabber's 'setup' that give the board {width}, {height} and {pixel_format}. "
    "`camlinkd probe FILE.cti --features` lists the features that it has for them."
)
_CHECK_THE_LINK = "Check the cable, the board's taps and size, and that its PCIe slot is fast enough."


def formats_for(geometry: Geometry) -> list[str]:
    """The formats that can carry the camera's counts, the cheapest to read first."""
    plain = geometry.pixel_format
    return [name for name in (plain, f"{plain}p", f"{plain}Packed", "Mono16") if name in _CODES]


class PixelReader:
    """Reads the buffers of one acquisition. `assumed_format` is for a producer whose buffers do not name theirs."""

    def __init__(
        self, geometry: Geometry, assumed_format: str, alignment: Alignment, *, whole_frames: bool = False
    ) -> None:
        self.whole_frames = whole_frames
        """Whether the board has been set to fill each buffer with one frame, so that fewer lines are a short frame."""
        self._geometry = geometry
        self._formats = formats_for(geometry)
        self._assumed_format = assumed_format
        self._alignment = alignment

    def rows(self, buffer: Buffer) -> Pixels:
        """Its lines, which may still be the buffer's memory. Raises `BufferRejected` unless they are the camera's."""
        geometry, code = self._geometry, buffer.pixel_format or _CODES[self._assumed_format]
        name, width = _NAMES.get(code, f"in the pixel format 0x{code:08X}"), buffer.width or geometry.width
        line_bits = width * (code >> 16 & 0xFF or 8)
        line_bytes = -(-line_bits // 8)
        size = min(len(buffer.data), buffer.size_filled or len(buffer.data)) - buffer.offset
        # Unless a producer pads them, packed lines follow each other bit by bit.
        claimed = buffer.delivered_height or buffer.height or geometry.height
        is_padded = buffer.padding or not line_bits % 8 or size == claimed * line_bytes
        pitch = line_bytes + buffer.padding
        # The last line may come without its padding.
        held = max(0, (size + buffer.padding) // pitch if is_padded else size * 8 // line_bits)
        if buffer.delivered_height == 0 == buffer.size_filled:
            held = 0
        # A line-scan buffer may give its height as 0 or 1, whatever it holds.
        is_open_ended = geometry.line_scan and (not buffer.height or (buffer.height == 1 and buffer.size_filled))
        nominal = held if is_open_ended else buffer.height or geometry.height
        lines = buffer.delivered_height or min(nominal, held)

        enough = 0 < lines <= held if geometry.line_scan else lines == geometry.height <= held
        if not buffer.complete:
            raise BufferRejected(f"incomplete buffers of {width} × {min(lines, held)} {name}", _CHECK_THE_LINK)
        if not (enough and width == geometry.width and name in self._formats):
            arrived = f"{width} × {min(lines, held)} {name}" if buffer.width else f"{size} bytes of {name}"
            raise BufferRejected(arrived, _TELL_THE_BOARD)

        if not is_padded:
            return unpack(buffer.data[None, buffer.offset :], lines * width, name).reshape(lines, width)
        rows: NDArray[np.uint8] = np.ndarray((lines, line_bytes), np.uint8, buffer.data, buffer.offset, (pitch, 1))
        if name in PACKED_FORMATS:
            return unpack(rows, width, name)
        return rows if name == "Mono8" else self._counts_of(rows.view("<u2"), name)

    def _counts_of(self, words: NDArray[np.uint16], name: str) -> NDArray[np.uint16]:
        spare = 16 - self._geometry.bits
        if self._alignment == "auto":
            # The first picture that can be read only one way settles it. A board may repeat high bits in the low ones.
            used = int(np.bitwise_or.reduce(words, axis=None))
            high, low = used >> self._geometry.bits, used & (1 << spare) - 1
            if high or low:
                self._alignment = "msb" if high and (name == "Mono16" or not low) else "lsb"
        at_the_top = name == "Mono16" if self._alignment == "auto" else self._alignment == "msb"
        return words >> np.uint16(spare) if at_the_top else words
