"""The attributes that say how a result was made: from which study, code, inputs and libraries.

None of them is a time or a host name, so the same study and code give the same bytes.
"""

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

# The frequencies at which a spectrum that is Python code is sampled. They span any system of units, in steps
# of 0.1%, so that a change to a narrow peak is noticed.
_SAMPLED_FREQUENCIES = np.logspace(-12, 12, 48_001)
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "netCDF4", "pint", "snakemake", "matplotlib")


def identity(layout: Layout, upstream: dict[str, str]) -> dict[str, Any]:
    """Return the attributes that identify the result of a stage.

    Parameters
    ----------
    layout : Layout
        The stage's layout, whose study has only the keys that the stage depends on.
    upstream : dict of str to str
        The fingerprint of each stage that it reads.

    Returns
    -------
    dict
        Attributes for the dataset. Among them "fingerprint" is the hash of the study, the code and the
        upstream fingerprints. The stage is run again whenever that hash changes.
    """
    study, code = layout.study.to_json(), stage_code_hash(*layout.modules)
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
    """Yield hashes of each spectrum that is the user's own code, at the first and last points of the sweep.

    Its values are hashed in place of its text, since they also show any variable or file that it has read.
    """
    for term in (term for bath in study.baths.values() for term in bath.terms if term.is_users_code):
        for index in dict.fromkeys([(0,) * len(study.shape), tuple(size - 1 for size in study.shape)]):
            spectrum = term.build(Block(study, point_at(index)).point).rearranged(np.squeeze)
            with np.errstate(all="ignore"):
                values = np.asarray(spectrum.spectral_density(_SAMPLED_FREQUENCIES), float)
            yield hashlib.sha256(values.tobytes()).hexdigest()


def stage_modules(*modules: str) -> list[str]:
    """Return a stage's own module and those that run and store it. Their imports are the stage's code."""
    return [*modules, "mbo.pipeline.engine", "mbo.results.storage"]


@cache
def stage_code_hash(*modules: str) -> str:
    """Return the hash of all the code that computes and stores a stage."""
    return code_hash(stage_modules(*modules))


@cache
def versions() -> dict[str, str]:
    """Return the attributes that name the versions of mbo, Python and the libraries."""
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
    """Return mbo's git commit, from the checkout or from pip's record of an installation, or "unknown"."""
    root = Path(mbo.__file__).parents[1]
    try:
        if (root / ".git").exists() and (root / "Snakefile").exists():
            git = subprocess.run(
                ["git", "rev-parse", "--verify", "HEAD"], cwd=root, capture_output=True, text=True, check=True
            )
            return git.stdout.strip()
        origin = json.loads(metadata.distribution("mbo").read_text("direct_url.json") or "{}")
        return str(origin["vcs_info"]["commit_id"])
    except (OSError, KeyError, subprocess.CalledProcessError, metadata.PackageNotFoundError):
        return "unknown"
