"""Where things lie: the bundled workflow, and the files of a run."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled" / "Snakefile").is_file() else _PACKAGE.parent
SNAKEFILE = str(BUNDLE / "Snakefile")
DEFAULT_CONFIG = BUNDLE / "config" / "config.yaml"
STATE = ".mbo"  # in the folder of results
PAPER_STUDIES = [f"config/paper/paper-{part}.yaml" for part in ("transient", "spectra", "currents")]


def request_of(study: str, task: str) -> str:
    """What a job is asked to do, from the folder of results."""
    return f"{STATE}/requests/{study}/{task}.json"


def chunk_of(study: str, stage: str, name: str) -> str:
    return f"{STATE}/chunks/{study}/{stage}/{name}.npz"


def folder_of(request: Path) -> Path:
    """That of the request's study."""
    return request.parents[3] / request.parent.name


def arrangement_of(request: Path) -> Path:
    """How the job is run and cut, which changes no value and so must cause no rerun."""
    return request.with_suffix(".how")


def receipt_of(request: Path) -> Path:
    """The hashes of a figure or a table, which unlike a dataset cannot vouch for itself."""
    return request.with_suffix(".done")
