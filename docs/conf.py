"""Sphinx's settings for the manual, which `make docs` builds.

The sources are the whole repository rather than docs/ alone. A relative link to the README or to a study then
leads to the same place in the site as on a code host.
"""

import sys
from pathlib import Path

from pygments.lexers.python import PythonLexer
from sphinx.application import Sphinx

import mbo

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "mbo"
release = mbo.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # These are ours, in docs/site.
    "equations",
    "notebook_download",
    "study_pages",
]

root_doc = "docs/index"
source_suffix = {".md": "markdown", ".yaml": "markdown"}
include_patterns = ["README.md", "docs/**.md", "config/**.yaml", "profiles/**.yaml", "workflow/**.yaml"]
exclude_patterns = [".*", "build", "results"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 4
# Dashes are typeset, but quotes stay straight, so that "eom" can be pasted into Python.
smartquotes_action = "De"

# The docstrings give each argument's type in words, which the private names in the annotations would obscure.
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_rtype = False
# The docstrings mark code with single backticks, as Markdown does.
default_role = "literal"

html_theme = "furo"
html_title = f"mbo {release}"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_extra_path = ["site/index.html"]
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False


def setup(app: Sphinx) -> None:
    """Highlight Snakefiles as Python, since Pygments has no lexer for them."""
    app.add_lexer("snakemake", PythonLexer)
