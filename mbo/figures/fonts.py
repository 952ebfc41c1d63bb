"""Makes the embedding of fonts in a PDF quick. Reading them took a fifth of a figure's time."""

import io
from pathlib import Path
from typing import Any

from fontTools import subset

_load_font = subset.load_font
_options: dict[str, Any] = {}  # with which matplotlib asked for each file
_waiting: dict[str, Any] = {}


def embed_quickly() -> None:
    subset.load_font = _loaded


def read_ahead() -> None:
    """Parse the fonts that were used so far. Subsetting uses one up, but each forked job has its own copy."""
    for file, options in _options.items():
        font = _waiting[file] = _lean(_load_font(io.BytesIO(Path(file).read_bytes()), options))
        font.getGlyphOrder()
        for table in {"glyf", "hmtx", "cmap"}.intersection(font.keys()):
            font[table]
        font.getBestCmap()


def _loaded(file: Any, options: Any, **more: Any) -> Any:
    if not isinstance(file, str) or more or options.font_number > 0:
        return _lean(_load_font(file, options, **more))
    _options[str(file)] = options
    return _waiting.pop(str(file)) if str(file) in _waiting else _lean(_load_font(file, options))


def _lean(font: Any) -> Any:
    """A PDF has its glyphs already placed, and needs none of the tables that place them."""
    for table in {"GSUB", "GPOS", "GDEF", "MATH", "kern"}.intersection(font.keys()):
        del font[table]
    return font
