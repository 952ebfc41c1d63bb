"""The plan of a run, which lists every task of every study and says which of them are current.

The plan is made in planning.py. This module imports no NumPy, because each job on a cluster reads the plan.
"""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from mbo.files import write_if_changed
from mbo.results.fingerprints import digest


@dataclass
class Task:
    """One thing that a run makes for a study: a dataset, the summary, the table, the verdict or a figure.

    Attributes
    ----------
    outputs : list of str
        Its files, relative to the folder of results.
    reads : list of str
        The stages whose datasets it needs.
    needs : dict
        The "threads", "mem_mb" and "runtime" (in minutes) of its job.
    current : bool
        It is true if its outputs exist, are whole, and come from the present study and code.
    chunks : list of str
        The names of the chunks that its job merges. It is empty if that job computes the whole sweep.
    chunk_needs : dict
        The job of each chunk needs these resources, which have the keys of `needs`.
    caption : str
        A figure's caption in the report.
    fingerprint : str
        The hash of the study, the code and the datasets that its outputs come from.
    """

    outputs: list[str]
    reads: list[str]
    needs: dict[str, int]
    current: bool = False
    chunks: list[str] = field(default_factory=list)
    chunk_needs: dict[str, int] = field(default_factory=dict)
    caption: str = ""
    fingerprint: str = ""

    @property
    def is_stage(self) -> bool:
        """Tell whether the task computes a stage, so that its first output is a netCDF dataset."""
        return self.outputs[0].endswith(".nc")


@dataclass
class Plan:
    """All the tasks of a run.

    Attributes
    ----------
    tasks : dict
        The tasks by the name of their study, and then by their own name. That is the name of a stage,
        "summary", "table" or "verdict". A figure is "draw-NAME" if mbo chose it, "plot-NAME" if the study
        asked for it, and "paper-NAME" if it is one of the paper's.
    outdated : list of str
        The files that an earlier form of a study made, relative to the folder of results.
    """

    tasks: dict[str, dict[str, Task]]
    outdated: list[str]

    @classmethod
    def read(cls, path: Path) -> "Plan":
        """Read a plan that `write` has stored."""
        stored = json.loads(path.read_text(encoding="utf-8"))
        by_study = {
            study: {name: Task(**task) for name, task in tasks.items()}
            for study, tasks in stored["tasks"].items()
        }
        return cls(by_study, stored["outdated"])

    def write(self, path: Path) -> None:
        """Store the plan as JSON."""
        write_if_changed(path, json.dumps(asdict(self)))

    @property
    def all_tasks(self) -> list[tuple[str, str, Task]]:
        """Every task, each with the name of its study and its own name."""
        return [(study, name, task) for study, tasks in self.tasks.items() for name, task in tasks.items()]

    @property
    def is_current(self) -> bool:
        """Tell whether the outputs of all tasks are up to date, so that a run has nothing to do."""
        return all(task.current for _, _, task in self.all_tasks)

    @property
    def study_fingerprints(self) -> dict[str, str]:
        """One hash for each study, which changes whenever any of its outputs would."""
        return {
            study: digest(*(task.fingerprint for task in tasks.values()))
            for study, tasks in self.tasks.items()
        }
