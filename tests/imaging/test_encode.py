import io
import struct
import zlib
from typing import get_args

import numpy as np
import pytest
from PIL import Image

from camlinkd.errors import InvalidRequest
from camlinkd.imaging.encode import MEDIA_TYPES, ImageFormat, encode


def noise(bits):
    pixels = np.random.default_rng(bits).integers(0, 1 << bits, (9, 13), np.uint8 if bits == 8 else np.uint16)
    pixels[0, :2] = 0, (1 << bits) - 1
    pixels.flags.writeable = False
    return pixels


def read_with_pillow(data):
    with Image.open(io.BytesIO(data)) as image:
        return np.asarray(image)


def read_png(data):
    """Its chunks and its samples, read from the format's definition and not by the library that wrote them."""
    assert data[:8] == b"\x89PNG\r\n\x1a\n"
    chunks, at = {}, 8
    while at < len(data):
        length, name = struct.unpack_from(">I4s", data, at)
        chunks[name] = chunks.get(name, b"") + data[at + 8 : at + 8 + length]
        at += length + 12
    width, height, depth, colour = struct.unpack_from(">IIBB", chunks[b"IHDR"])
    assert colour == 0
    size = depth // 8
    rows = [[0] * (width + 1) * size]
    for method, *line in np.frombuffer(zlib.decompress(chunks[b"IDAT"]), np.uint8).reshape(height, -1).tolist():
        row = [0] * size
        for i, byte in enumerate(line):
            left, up, corner = row[i], rows[-1][i + size], rows[-1][i]
            paeth = min((left, up, corner), key=lambda near: abs(left + up - corner - near))
            row.append((byte + (0, left, up, (left + up) // 2, paeth)[method]) % 256)
        rows.append(row)
    return chunks, np.array([row[size:] for row in rows[1:]], np.uint8).view(f">u{size}")


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_tiff_and_npy_hold_exact_counts(bits):
    pixels = noise(bits)
    for read in read_with_pillow(encode(pixels, bits, "tiff")), np.load(io.BytesIO(encode(pixels, bits, "npy"))):
        np.testing.assert_array_equal(read, pixels, strict=True)


def test_mono8_png_is_plain():
    chunks, samples = read_png(encode(noise(8), 8, "png"))
    assert b"sBIT" not in chunks
    np.testing.assert_array_equal(samples, noise(8), strict=True)


@pytest.mark.parametrize("bits", [10, 12])
def test_deeper_png_fills_16_bits_and_gives_the_counts_back(bits):
    chunks, samples = read_png(encode(noise(bits), bits, "png"))
    assert chunks[b"sBIT"] == bytes([bits])
    assert list(chunks).index(b"sBIT") < list(chunks).index(b"IDAT")
    assert samples[0, :2].tolist() == [0, 65535]
    np.testing.assert_array_equal(samples >> (16 - bits), noise(bits))


@pytest.mark.parametrize("bits", [8, 10, 12])
def test_jpeg_shows_half_scale_as_mid_grey(bits):
    grey = np.full((16, 24), 1 << (bits - 1), noise(bits).dtype)
    assert read_with_pillow(encode(grey, bits, "jpg")).tolist() == [[128] * 24] * 16


def test_jpeg_quality_is_obeyed():
    assert len(encode(noise(8), 8, "jpg", quality=10)) < len(encode(noise(8), 8, "jpg", quality=95))


@pytest.mark.parametrize(("image_format", "sample"), [("png", 65535), ("jpg", 255), ("tiff", 1024)])
def test_counts_beyond_full_scale_clip_when_scaled(image_format, sample):
    assert (read_with_pillow(encode(np.full((8, 8), 1024, np.uint16), 10, image_format)) == sample).all()


@pytest.mark.parametrize("image_format", get_args(ImageFormat))
def test_every_format_has_a_media_type_and_takes_any_slice(image_format):
    assert "/" in MEDIA_TYPES[image_format]
    for part in noise(12)[:1, :1], noise(12)[::2, 1:4]:
        assert encode(part, 12, image_format) == encode(part.copy(), 12, image_format)


def test_a_frame_too_long_for_jpeg_is_refused_with_advice():
    with pytest.raises(InvalidRequest, match="PNG"):
        encode(np.zeros((65_501, 1), np.uint8), 8, "jpg")
