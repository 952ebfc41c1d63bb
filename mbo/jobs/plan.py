"""The plan of a run: every task of every study. This imports no NumPy, as each cluster job reads it."""

import json
import shutil
from dataclasses import asdict, dataclass, field
from pathlib import Path

from mbo.files import PARTIAL, write_if_changed
from mbo.jobs.locations import STATE
from mbo.jobs.outdated import set_aside
from mbo.results.fingerprints import digest

_SCRAP = f".{'[0-9a-f]' * 24}{PARTIAL}"  # the names that `mbo.files.atomic` gives


@dataclass
class Task:
    """A stage under its own name, or `summary`, `table`, `verdict`, or a figure as `KIND-NAME`."""

    outputs: list[str]  # from the folder of results
    reads: list[str]  # stages
    needs: dict[str, int]  # threads, mem_mb and runtime
    current: bool = False  # whether its outputs are there, whole, and from this study and code
    chunks: list[str] = field(default_factory=list)
    chunk_needs: dict[str, int] = field(default_factory=dict)
    caption: str = ""
    fingerprint: str = ""  # of the study, the code and the datasets that its outputs come from

    @property
    def is_stage(self) -> bool:
        return self.outputs[0].endswith(".nc")


@dataclass
class Plan:
    tasks: dict[str, dict[str, Task]]  # by study, then by name
    outdated: list[str]  # files that an earlier form of a study made

    @classmethod
    def read(cls, path: Path) -> "Plan":
        stored = json.loads(path.read_text(encoding="utf-8"))
        tasks = {
            study: {name: Task(**task) for name, task in own.items()}
            for study, own in stored["tasks"].items()
        }
        return cls(tasks, stored["outdated"])

    def write(self, path: Path) -> None:
        write_if_changed(path, json.dumps(asdict(self)))

    @property
    def all_tasks(self) -> list[tuple[str, str, Task]]:
        return [(study, name, task) for study, own in self.tasks.items() for name, task in own.items()]

    @property
    def is_current(self) -> bool:
        """Whether there is nothing to do."""
        return all(task.current for _, _, task in self.all_tasks)

    @property
    def study_fingerprints(self) -> dict[str, str]:
        """One hash for each study, which changes whenever any of its outputs would."""
        return {
            study: digest(*(task.fingerprint for task in tasks.values()))
            for study, tasks in self.tasks.items()
        }

    def tidy(self, out: Path) -> list[Path]:
        """After a good run: drop its scraps, and set aside what is outdated. Returns where that went."""
        for study, own in self.tasks.items():
            shutil.rmtree(out / STATE / "chunks" / study, ignore_errors=True)
            for scrap in (out / study).rglob(_SCRAP):
                scrap.unlink(missing_ok=True)
            chunks = {f"{stage}-{chunk}" for stage, task in own.items() for chunk in task.chunks}
            for record in (out / study).glob("records/chunks/*.tsv"):
                if record.stem not in chunks:
                    record.unlink()
        return [
            set_aside(out / name, out / Path(name).parts[0] / "outdated")
            for name in self.outdated
            if (out / name).is_file()
        ]
