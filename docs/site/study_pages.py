"""A Sphinx extension that gives each YAML file a page, and puts the text of each study in the gallery."""

import re
from pathlib import Path

from sphinx.application import Sphinx

GALLERY = "docs/gallery"
# An entry of the gallery is its figures, and then paragraphs of which the first links to its study.
ENTRY = re.compile(r"^(?P<figures>(?:!\[.*\n)+)\n(?P<text>(?s:.*?))(?=^#|\Z)", re.MULTILINE)
STUDY_LINK = re.compile(r"\]\((\S+\.yaml)\)")


def show_yaml_as_page(app: Sphinx, docname: str, source: list[str]) -> None:
    """Replace the text of a YAML file by a page that shows it and offers it for download."""
    path = Path(app.env.doc2path(docname))
    if path.suffix == ".yaml":
        source[0] = (
            f"---\norphan: true\n---\n# {path.name}\n\n"
            f"This is the file {{download}}`{docname}.yaml <{path.name}>`.\n\n"
            f"```{{literalinclude}} {path.name}\n:language: yaml\n```\n"
        )


def lay_out_entry(entry: re.Match[str]) -> str:
    """Return an entry of the gallery with its figures, its description and the text of its study together."""
    study = STUDY_LINK.findall(entry["text"])[0]
    return (
        f"````{{container}} gallery-entry\n{entry['figures']}\n"
        f"```{{container}}\n{entry['text']}```\n````\n\n"
        f"```{{literalinclude}} {study}\n:language: yaml\n```\n\n"
    )


def lay_out_gallery(app: Sphinx, docname: str, source: list[str]) -> None:
    """Add each study's text to the gallery, whose Markdown only links to it."""
    if docname == GALLERY:
        source[0] = ENTRY.sub(lay_out_entry, source[0])


def setup(app: Sphinx) -> None:
    """Have Sphinx pass each source through this module before parsing it."""
    app.connect("source-read", show_yaml_as_page)
    app.connect("source-read", lay_out_gallery)
