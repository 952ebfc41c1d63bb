"""Where things lie: the bundled workflow, and the files of a run."""

from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled" / "Snakefile").is_file() else _PACKAGE.parent
STATE = ".mbo"
PLAN = f"{STATE}/plan.json"


@dataclass(frozen=True)
class Paths:
    """`root` is the output folder as Snakemake sees it: empty, or ending in a slash."""

    root: str

    def dataset(self, study: str, stage: str) -> str:
        return f"{self.root}{study}/{stage}.nc"

    def request(self, study: str, task: str) -> str:
        """What a job is asked to do. It is rewritten only when that changes."""
        return f"{self.root}{STATE}/requests/{study}/{task}.json"

    def chunk(self, study: str, stage: str, name: str) -> str:
        return f"{self.root}{STATE}/chunks/{study}/{stage}/{name}.npz"

    def log(self, task: str, study: str = "{study}") -> str:
        return f"{self.root}{STATE}/logs/{study}/{task}.log"

    def beside_datasets(self, name: str, study: str = "{study}") -> str:
        return f"{self.root}{study}/{name}"


def paper_studies() -> list[Path]:
    return [
        BUNDLE / "config" / "paper" / f"paper-{part}.yaml" for part in ("transient", "spectra", "currents")
    ]
