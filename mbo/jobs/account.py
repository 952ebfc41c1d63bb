"""Lets a run work for a user who has no name or no writable home folder, as is common in containers.

Both functions set variables of the environment, which the jobs inherit.
"""

import getpass
import os
import tempfile
from pathlib import Path

from mbo.jobs.locations import STATE

# The variables that say where Snakemake and Matplotlib keep their files, and the default of each.
_FOLDERS = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}
_SUBFOLDERS = ("snakemake", "matplotlib")


def ensure_name_and_home() -> None:
    """Give a user who lacks them a name and a home folder, since Snakemake fails without either."""
    if not os.path.isabs(os.path.expanduser("~")):
        os.environ["HOME"] = os.devnull  # nothing can be written there, so the caches go elsewhere
    try:
        getpass.getuser()
    except (KeyError, OSError):
        os.environ["USER"] = str(os.getuid())


def ensure_writable_caches(out: Path) -> None:
    """Keep the libraries' caches in the folder of results if they cannot be written in their usual place.

    Unlike a temporary folder, that one lasts from run to run, and a cluster's nodes can all see it.
    """
    for variable, default in _FOLDERS.items():
        usual = Path(os.path.expanduser(os.environ.get(variable) or default))
        if not (usual.is_absolute() and all(_is_writable(usual / name) for name in _SUBFOLDERS)):
            os.environ[variable] = str(out.resolve() / STATE / "cache")


def _is_writable(folder: Path) -> bool:
    """Try to write in the folder, or where it would be created. Its permissions alone would not tell."""
    existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    try:
        with tempfile.TemporaryFile(dir=existing):
            return True
    except OSError:
        return False
