"""The means by which figures are saved quickly must leave them as they were."""

import re

import matplotlib.style
import numpy as np
import pytest
from fontTools.ttLib import TTFont
from matplotlib.font_manager import findfont
from support import ROOT

from mbo.figures.placement import keep_only_visible_ticks, lay_out
from mbo.figures.saving import rendered
from mbo.figures.style import STYLE, panels
from mbo.figures.ticks import use_plain_ticks

FOLDER = ROOT / "mbo" / "figures"


def pdf_with(title):
    figure, (axes,) = panels()
    axes.set_title(title)
    return rendered(figure, "")[".pdf"]


@pytest.mark.parametrize("title", [r"$\tilde\chi(\omega)$ of Ångström's 10⁻³", r"$\omega$ of Ландау and אור"])
def test_a_pdf_embeds_each_truetype_face_once_whatever_the_script(title, caplog, capsys):
    pdf = pdf_with(title)
    faces = re.findall(rb"/FontName /[A-Z]{6}\+([\w-]+)", pdf)
    assert sorted(faces) == [b"DejaVuSans", b"DejaVuSans-Oblique"] and pdf.count(b"/FontFile2") == 2
    assert not caplog.records and not capsys.readouterr().err


@pytest.mark.parametrize("file", ["DejaVuSans.ttf", "DejaVuSans-Oblique.ttf"])
def test_the_abridged_font_has_the_outlines_of_the_whole_one(file):
    def outline(path):
        font = TTFont(path)
        glyphs, names = font["glyf"], font.getBestCmap()
        return [list(glyphs[names[ord(letter)]].getCoordinates(glyphs)[0]) for letter in "gω−⁵ħ⟨"]

    whole = findfont("DejaVu Sans:oblique" if "Oblique" in file else "DejaVu Sans")
    assert outline(FOLDER / "fonts" / file) == outline(whole)


@pytest.mark.parametrize(
    ("scale", "limits"),
    [("linear", (0, 0.3)), ("linear", (7.5, -2.1)), ("log", (1e-3, 1)), ("log", (2e-12, 3)), ("log", (2, 9))],
)
def test_leaving_out_the_unseen_ticks_changes_no_pixel(scale, limits):
    images = []
    for prepare in (keep_only_visible_ticks, lambda figure: None):
        with matplotlib.style.context(["default", STYLE]):
            figure, (first, _) = panels(1, 2, sharey=True)
            first.set(yscale=scale, ylim=limits)
            use_plain_ticks(figure)
            prepare(figure)
            lay_out(figure, 60)
            figure.canvas.draw()
        images.append(np.array(figure.canvas.buffer_rgba()))
    assert np.array_equal(*images)
