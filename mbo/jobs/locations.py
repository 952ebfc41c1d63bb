"""Says where the bundled workflow lies, and where a run keeps its hidden files.

A folder of results holds one folder for each study, and the hidden folder `STATE`. That one holds the logs,
the chunks of sweeps that are not yet merged, and up to three files for each task:

- its *request* (.json), which states all that decides the task's outputs;
- its *arrangement* (.how), which states how the job is run and cut into chunks, and decides no value;
- its *receipt* (.done), with the hashes of its outputs. A dataset needs none, as it holds its fingerprint.
"""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# The folder with the Snakefile, workflow/ and config/: inside an installed package, or else the checkout.
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled" / "Snakefile").is_file() else _PACKAGE.parent
SNAKEFILE = str(BUNDLE / "Snakefile")
DEFAULT_CONFIG = BUNDLE / "config" / "config.yaml"
PAPER_STUDIES = [f"config/paper/paper-{topic}.yaml" for topic in ("transient", "spectra", "currents")]
STATE = ".mbo"


def request_of(study: str, task: str) -> str:
    """Return the path of a task's request, relative to the folder of results."""
    return f"{STATE}/requests/{study}/{task}.json"


def chunk_of(study: str, stage: str, name: str) -> str:
    """Return the path of one chunk of a stage, relative to the folder of results."""
    return f"{STATE}/chunks/{study}/{stage}/{name}.npz"


def folder_of(request: Path) -> Path:
    """Return the folder of the study that a request belongs to."""
    return request.parents[3] / request.parent.name


def arrangement_of(request: Path) -> Path:
    """Return the path of the arrangement that goes with a request."""
    return request.with_suffix(".how")


def receipt_of(request: Path) -> Path:
    """Return the path of the receipt that goes with a request."""
    return request.with_suffix(".done")


def earlier_results_of(study: str, stage: str = "") -> str:
    """Return the folder with the results whose points a run reuses, relative to the folder of results."""
    return f"{STATE}/earlier/{study}/{stage}".removesuffix("/")
