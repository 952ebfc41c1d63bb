"""`mbo schema`, and the line by which a study points an editor to that schema."""

import json
from itertools import count
from pathlib import Path

from mbo.pipeline.catalogue import STAGES
from mbo.study.reading.keys.json_schema import study_schema


def schema_text() -> str:
    """Return the JSON Schema of a study. It is in ASCII, so that it survives any terminal's encoding."""
    return json.dumps(study_schema(STAGES), indent=1) + "\n"


def pointed_to_schema(text: str, study: Path) -> str:
    """Put the schema beside a study that is to be written, and return its text below a line that names it.

    The line has a relative path, so it needs no network, and still holds when the folder is moved. Studies in
    one folder share the file. If a file of its name holds anything else, that stays, and we take another.
    """
    schema = schema_text().encode()
    study.parent.mkdir(parents=True, exist_ok=True)
    for number in count(1):
        path = study.parent / ("mbo-schema.json" if number == 1 else f"mbo-schema-{number}.json")
        if path.name.casefold() != study.name.casefold() and _written_or_found(path, schema):
            break
    return f"# yaml-language-server: $schema=./{path.name}\n{text}"


def _written_or_found(path: Path, content: bytes) -> bool:
    """Write a file unless its name is taken, and return whether it now has this content."""
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
    return True
