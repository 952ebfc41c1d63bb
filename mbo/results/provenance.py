"""The attributes that say how a result was made. None of them is a time or a host name."""

import hashlib
import json
import platform
import subprocess
from collections.abc import Iterator
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import mbo
from mbo.datasets.layout import FORMAT_VERSION, Layout
from mbo.results.fingerprints import code_hash, digest
from mbo.study.block import Block
from mbo.study.study import Study
from mbo.study.sweep.regions import point_at

_PROBES = np.logspace(-12, 12, 48_001)
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "netCDF4", "pint", "snakemake", "matplotlib")


def identity(layout: Layout, upstream: dict[str, str]) -> dict[str, Any]:
    """`upstream` has the fingerprints of the stages that it reads. A stage reruns when its own changes."""
    study, code = layout.study.to_json(), stage_code_hash(layout.module)
    inputs = json.dumps(upstream)
    return {
        "format_version": FORMAT_VERSION,
        "stage": layout.stage,
        "units": layout.study.units.name,
        "study": study,
        "study_hash": digest(study),
        "code_hash": code,
        "input_hashes": inputs,
        "fingerprint": digest(study, code, inputs, *_users_spectra(layout.study)),
    }


def _users_spectra(study: Study) -> Iterator[str]:
    """A function or a class from a script is known by its values, which show whatever it has read too."""
    for term in (term for bath in study.baths.values() for term in bath.terms if term.is_users_code):
        for index in dict.fromkeys([(0,) * len(study.shape), tuple(size - 1 for size in study.shape)]):
            spectrum = term.build(Block(study, point_at(index)).point).rearranged(np.squeeze)
            with np.errstate(all="ignore"):
                yield hashlib.sha256(
                    np.asarray(spectrum.spectral_density(_PROBES), float).tobytes()
                ).hexdigest()


def stage_modules(module: str) -> list[str]:
    """Return a stage's own module and those that run and store it. Their imports are the stage's code."""
    return [module, "mbo.pipeline.engine", "mbo.results.storage"]


@cache
def stage_code_hash(module: str) -> str:
    return code_hash(stage_modules(module))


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
