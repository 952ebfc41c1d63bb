"""The settings of a run, which come from the command line of `mbo` or from Snakemake's config."""

import sys
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mbo.errors import UserError
from mbo.jobs.folders import UNUSABLE
from mbo.jobs.locations import BUNDLE, PAPER_STUDIES

_SCHEMA = BUNDLE / "workflow" / "schemas" / "config.schema.yaml"
_HOW = "List the studies: snakemake --config studies=[FILE.yaml], or studies: [FILE.yaml] in a config file."
_MISSPELLING = 0.75  # difflib's likeness above which a key is a slip for "studies", as "studys" is


@dataclass(frozen=True)
class Settings:
    """Which studies to run, and where to put their results.

    Attributes
    ----------
    studies : list of Path
        The study files.
    out : Path
        The folder of results.
    paper : bool
        If it is true, the paper's figures are drawn in place of each study's own.
    chunk_size : int or None
        The most sweep points in one job. With None, that number follows from their cost.
    overrides : dict
        New values for the studies' parameters, by name.
    reuses : bool
        If it is true, a sweep that has changed keeps its finished points. It is false under `--forceall`.
    """

    studies: list[Path]
    out: Path
    paper: bool = False
    chunk_size: int | None = None
    overrides: dict[str, Any] = field(default_factory=dict)
    reuses: bool = True

    @classmethod
    def of_the_paper(cls, out: Path, chunk_size: int | None) -> "Settings":
        """Return the settings that regenerate the paper's figures."""
        return cls([BUNDLE / name for name in PAPER_STUDIES], out, True, chunk_size)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Settings":
        """Return the settings in Snakemake's config. If it lists no studies, they are the paper's."""
        studies = config.get("studies", PAPER_STUDIES)
        studies = [studies] if isinstance(studies, str) else studies
        out = Path(config.get("results", "results"))
        chunk_size = config.get("chunk_size")
        if studies == PAPER_STUDIES:
            return cls.of_the_paper(out, chunk_size)
        return cls(list(dict.fromkeys(map(Path, studies))), out, False, chunk_size, config.get("set", {}))


def check_config(config: dict[str, Any], is_top_level: bool) -> None:
    """Refuse a config that breaks the schema, and point out the keys that will be ignored.

    Where mbo is a module of the user's workflow (`is_top_level` is false), other keys pass in silence, as
    they may be the user's own. A misspelt `studies` is always refused, since the paper would run instead.
    """
    import jsonschema
    from ruamel.yaml import YAML

    schema = YAML(typ="safe").load(_SCHEMA.read_text(encoding="utf-8"))
    known = schema["properties"]
    if "system" in config and "baths" in config:
        raise UserError(f"The config is itself a study. {_HOW}")
    for problem in jsonschema.Draft202012Validator(schema).iter_errors(config):
        key = problem.path[0]
        raise UserError(f"config, {key}: found {config[key]!r}. Give {known[key]['description']}.")
    if UNUSABLE.search(config.get("results", "")):
        raise UserError(
            "config, results: Snakemake takes { } and < > in a path for placeholders. Use another folder."
        )
    runs_the_paper = config.get("studies", PAPER_STUDIES) == PAPER_STUDIES
    for key in config.keys() - known.keys():
        if runs_the_paper and get_close_matches(str(key).lower(), ["studies", "study"], cutoff=_MISSPELLING):
            raise UserError(f"config, {key}: unknown key. Did you mean studies? {_HOW}")
        if is_top_level:
            remark = " The paper's studies run, as no others are listed." if runs_the_paper else ""
            print(f"config, {key}: ignored. The keys are {', '.join(known)}.{remark}", file=sys.stderr)
