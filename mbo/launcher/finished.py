"""Remembers the files of a finished run. While none of them changes, there is nothing to plan or to start."""

import hashlib
import json
from pathlib import Path

from mbo.files import stamp, write_text
from mbo.jobs.paths import BUNDLE, STATE


class Finished:
    def __init__(self, out: Path, studies: list[Path], paper: bool) -> None:
        key = hashlib.sha256(repr([paper, *(path.absolute() for path in studies)]).encode()).hexdigest()
        self.record = out / STATE / "finished" / f"{key[:16]}.json"
        code = [
            *Path(__file__).parents[1].rglob("*.py"),
            BUNDLE / "Snakefile",
            *BUNDLE.glob("workflow/rules/*"),
        ]
        self.code = {str(path): stamp(path) for path in code}

    def still_holds(self) -> bool:
        try:
            stamps = json.loads(self.record.read_text())
        except (OSError, ValueError):
            return False
        return self.code.keys() <= stamps.keys() and all(
            stamp(Path(path)) == was for path, was in stamps.items()
        )

    def remember(self, inputs: dict[str, str], outputs: list[Path]) -> None:
        """`inputs` are stamped as they were when they were read."""
        write_text(
            self.record,
            json.dumps(self.code | inputs | {str(path.absolute()): stamp(path) for path in outputs}),
        )
