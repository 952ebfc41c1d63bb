"""Writes an image as a PNG file whose rows are not filtered.

Pillow, which Matplotlib would call, tries four filters on every row and cannot be told not to. That suits
photographs. For a plot it takes three times as long, and the file is no smaller.
"""

import struct
import zlib

import numpy as np

from mbo.numerics.arrays import Array

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_BITS, _RGBA, _PER_METRE = 8, 6, 1  # PNG's codes for the depth, the channels and the unit of resolution
_METRES_AN_INCH = 0.0254
_COMPRESSION = 2  # zlib's level. Higher ones are much slower, and gain little.


def as_png(pixels: Array, dpi: float, notes: dict[str, str]) -> bytes:
    """Return the file for the bytes of an image (row, column, RGBA), with `notes` as its metadata."""
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # A first byte of 0 means no filter.
    resolution = round(dpi / _METRES_AN_INCH)
    chunks = [
        _chunk(b"IHDR", struct.pack(">IIBBxxx", width, height, _BITS, _RGBA)),
        _chunk(b"pHYs", struct.pack(">IIB", resolution, resolution, _PER_METRE)),
        *(_chunk(b"tEXt", f"{key}\0{text}".encode("latin-1")) for key, text in notes.items()),
        _chunk(b"IDAT", zlib.compress(rows.data, _COMPRESSION)),
        _chunk(b"IEND", b""),
    ]
    return _SIGNATURE + b"".join(chunks)


def _chunk(kind: bytes, content: bytes) -> bytes:
    return struct.pack(">I", len(content)) + kind + content + struct.pack(">I", zlib.crc32(kind + content))
