"""Abridged copies of DejaVu Sans, the font of the figures, with just the letters that most figures need.

To embed a font in a PDF, Matplotlib reads the whole font again for each file. DejaVu Sans has 6,000 letters
and rules for joining those of many scripts, so that would take a third of a figure's time. The copies here
have Latin, Greek and some symbols, in the same shapes. `make fonts` makes them from Matplotlib's own.
"""

from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.font_manager import FontEntry, FontProperties, findfont, fontManager, get_font
from matplotlib.text import Text

_WHOLE, _ABRIDGED = "DejaVu Sans", "DejaVu Sans Abridged"
_FILES = {"normal": "DejaVuSans.ttf", "oblique": "DejaVuSans-Oblique.ttf"}  # by their slant
_ABRIDGED_STYLE = {
    "font.sans-serif": [_ABRIDGED],
    "mathtext.rm": _ABRIDGED,
    "mathtext.it": f"{_ABRIDGED}:oblique",
    "mathtext.fallback": "stixsans",
    # No label uses these faces, but Matplotlib would complain that it cannot find them.
    **{f"mathtext.{face}": _WHOLE for face in ("bf", "bfit", "cal")},
}


def choose_font(figure: Figure) -> tuple[dict[str, Any], list[str]]:
    """Choose the abridged font for a finished figure if it has every letter, and else keep the whole one.

    Returns
    -------
    settings : dict
        The settings of Matplotlib that must hold while the figure is drawn.
    missing : list of str
        The letters of the figure that even the whole font lacks.
    """
    _register()
    texts = figure.findobj(Text)
    letters = {letter for text in texts for letter in text.get_text() if not letter.isascii()}
    if letters <= _letters_of(_ABRIDGED):
        for text in texts:
            text.set_math_fontfamily("custom")  # Matplotlib's name for the fonts that its settings give
        return _ABRIDGED_STYLE, []
    return {}, sorted(letters - _letters_of(_WHOLE))


@cache
def _register() -> None:
    """Tell Matplotlib of the abridged font, under a name that leaves the whole one to everyone else."""
    for slant, name in _FILES.items():
        file = str(Path(__file__).with_name(name))
        fontManager.ttflist.append(FontEntry(file, name=_ABRIDGED, style=slant, size="scalable"))


def _letters_of(family: str) -> set[str]:
    return set(map(chr, get_font(findfont(FontProperties(family=[family]))).get_charmap()))
