"""`mbo example`, which lists the gallery's studies, or copies one with its data into the working folder."""

import os
import re
from collections.abc import Iterator
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from typing import Any

from mbo.errors import UserError
from mbo.files import atomic
from mbo.jobs.locations import BUNDLE
from mbo.launcher.editor_schema import pointed_to_schema
from mbo.study.formats.hessian_files import geometries_beside
from mbo.study.formats.text import shown, suggestion
from mbo.study.reading.document import Document

EXAMPLES = BUNDLE / "config" / "examples"
# The keys of a study that need an optional package, and the name of that package, which is also its extra's.
_EXTRAS = {"crystal": "phonopy", "electrode": "phonopy"}
# A copied study gains this first line, which points editors to the schema. It does not make the copy differ.
_SCHEMA_LINE = re.compile(rb"\A# yaml-language-server:.*\n")


def example_names() -> list[str]:
    """Return the names of the examples, in alphabetical order."""
    return sorted(path.stem for path in EXAMPLES.glob("*.yaml"))


def list_examples() -> str:
    """Return a line on each example, which is the first sentence of the comment that opens its study."""
    names = example_names()
    lines = []
    for name in names:
        study = EXAMPLES / f"{name}.yaml"
        needs = "".join(f" Needs {extra}." for extra in _extras(study))
        lines.append(f"{name:{max(map(len, names))}}  {_first_sentence(study)}{needs}")
    return "\n".join([*lines, "", "To copy one into this folder, with its data, run mbo example NAME."])


def copy_example(name: str) -> str:
    """Copy an example and its data into the working folder, and return the text that says what to do next.

    A file that is there already with the same content is kept. If one differs, nothing is copied. As with
    `mbo init`, the schema for editors is put beside the study.
    """
    name = name.removesuffix(".yaml")
    if name not in (names := example_names()):
        raise UserError(f"{shown(name)} is not an example.{suggestion(name, names)} mbo example lists them.")
    study = EXAMPLES / f"{name}.yaml"
    contents = {file.relative_to(EXAMPLES): file.read_bytes() for file in (study, *_data_files(study))}
    for target, content in contents.items():
        if obstacle := _in_the_way(target, content):
            raise UserError(
                f"{obstacle} exists and differs from the example's, so nothing was copied. "
                "Rename it, or run this in another folder."
            )
    lines = []
    for target, content in contents.items():
        if target.exists():
            lines.append(f"{target} is here already.")
            continue
        if target == Path(study.name):
            content = pointed_to_schema(content.decode(), target).encode()
        with atomic(target) as temporary:
            temporary.write_bytes(content)
        lines.append(f"Wrote {target}.")
    for extra in _extras(study):
        remedy = ", which is installed." if find_spec(extra) else f". First run pip install {extra}"
        lines.append(f"This example needs the extra mbo[{extra}]{remedy}")
    return "\n".join([*lines, f"Next, run mbo run {study.name}"])


def _in_the_way(target: Path, content: bytes) -> Path | None:
    """Return what would be lost by writing this file: a different file, or one in the place of a folder."""
    for folder in target.parents:
        if os.path.lexists(folder) and not folder.is_dir():
            return folder
    is_the_same = target.is_file() and _SCHEMA_LINE.sub(b"", target.read_bytes()) == content
    return target if os.path.lexists(target) and not is_the_same else None


def _first_sentence(study: Path) -> str:
    comment = takewhile(lambda line: line.startswith("#"), study.read_text("utf-8").splitlines())
    return re.split(r"(?<=\.) ", " ".join(line.lstrip("# ") for line in comment))[0]


def _extras(study: Path) -> list[str]:
    return sorted({_EXTRAS[word] for word in _words(Document.of(study).content) if word in _EXTRAS})


def _data_files(study: Path) -> list[Path]:
    """Return the files that a study names anywhere, and the geometries that lie beside its Hessians.

    They are found in the study's text, because reading them might need an extra that is not yet installed.
    """
    words = set(_words(Document.of(study).content))
    files = {EXAMPLES / word for word in words if os.path.isfile(EXAMPLES / word)}
    if "structure" in words:
        files |= {geometry for file in files for geometry in geometries_beside(file)}
    return sorted(files)


def _words(typed: Any) -> Iterator[str]:
    """Yield every key and every value in a part of a study, however deeply it is nested."""
    if isinstance(typed, str):
        yield typed
    elif isinstance(typed, dict | list):
        for part in [*typed, *typed.values()] if isinstance(typed, dict) else typed:
            yield from _words(part)
