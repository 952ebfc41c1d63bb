"""A Sphinx extension that offers the tutorial on an engine as a notebook, made from its Markdown."""

from pathlib import Path

import jupytext
from sphinx.application import Sphinx

TUTORIAL = "docs/tutorials/engine"


def offer_notebook(app: Sphinx, docname: str, source: list[str]) -> None:
    """Write the notebook beside the tutorial's page, and link to it below the title."""
    if docname != TUTORIAL:
        return
    notebook = Path(app.outdir, f"{TUTORIAL}.ipynb")
    notebook.parent.mkdir(parents=True, exist_ok=True)
    jupytext.write(jupytext.read(Path(app.env.doc2path(docname))), notebook)
    link = f'<p><a href="{notebook.name}" download>Download this tutorial as a notebook.</a></p>'
    source[0] = source[0].replace("\n\n", f"\n\n{link}\n\n", 1)


def setup(app: Sphinx) -> None:
    """Have Sphinx pass each source through this module before parsing it."""
    app.connect("source-read", offer_notebook)
