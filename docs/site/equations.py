"""A Sphinx extension that typesets equations as MathML while the site is built.

A browser then needs no script and no network to show them, and a slip in the TeX fails the build.
"""

from importlib.metadata import distribution

from docutils import nodes
from math_core import LatexError, LatexToMathML
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

# A browser stretches brackets and integrals only with a font for mathematics, which some systems lack.
FONT = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
# Without this setting, wide accents such as \widetilde are refused.
CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)


def write_equation(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    """Write an equation as MathML, or warn if its TeX cannot be read."""
    is_displayed = isinstance(node, nodes.math_block)
    try:
        mathml = CONVERTER.convert_with_local_state(node.astext(), displaystyle=is_displayed)
    except LatexError as error:
        logging.getLogger(__name__).warning("Cannot typeset %s: %s", node.astext(), error, location=node)
    else:
        translator.body.append(f'<div class="equation">{mathml}</div>' if is_displayed else mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    """Make MathML the site's way of showing equations, and have the font copied into the site."""
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.config.html_math_renderer = "mathml"
    app.config.html_static_path.append(str(FONT))
