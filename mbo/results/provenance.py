"""The attributes that say how a result was made. None of them is a time or a host name."""

import json
import platform
import subprocess
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import mbo
from mbo.results.fingerprints import code_hash, digest
from mbo.results.layout import FORMAT_VERSION, Layout

_LIBRARIES = ("numpy", "scipy", "xarray", "netCDF4", "pint", "snakemake", "matplotlib")


def identity(layout: Layout, upstream: dict[str, str]) -> dict[str, Any]:
    """`upstream` has the fingerprints of the stages that it reads. A stage reruns when its own changes."""
    study, code = layout.study.to_json(), stage_code_hash(layout.stage)
    inputs = json.dumps(upstream)
    return {
        "format_version": FORMAT_VERSION,
        "stage": layout.stage,
        "units": layout.study.units.name,
        "study": study,
        "study_hash": digest(study),
        "code_hash": code,
        "input_hashes": inputs,
        "fingerprint": digest(study, code, inputs),
    }


@cache
def stage_code_hash(stage: str) -> str:
    return code_hash([f"mbo.stages.{stage}", "mbo.pipeline.engine", "mbo.results.storage"])


@cache
def versions() -> dict[str, str]:
    libraries = {"python": platform.python_version()} | {name: _version_of(name) for name in _LIBRARIES}
    return {
        "mbo_version": mbo.__version__,
        "mbo_commit": _commit(),
        "library_versions": json.dumps(libraries),
    }


def _version_of(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


def _commit() -> str:
    """From the checkout, or from pip's record of an install from git. `code_hash` shows any later edit."""
    root = Path(mbo.__file__).parents[1]
    try:
        if (root / ".git").exists() and (root / "Snakefile").exists():
            asked = subprocess.run(
                ["git", "rev-parse", "--verify", "HEAD"], cwd=root, capture_output=True, text=True, check=True
            )
            return asked.stdout.strip()
        return str(
            json.loads(metadata.distribution("mbo").read_text("direct_url.json") or "{}")["vcs_info"][
                "commit_id"
            ]
        )
    except (OSError, KeyError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return "unknown"
