"""Reads the workflow's config."""

import sys
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mbo.errors import UserError
from mbo.jobs.locations import BUNDLE, PAPER_STUDIES

_SCHEMA = BUNDLE / "workflow" / "schemas" / "config.schema.yaml"
_HOW = "List the studies: snakemake --config studies=[FILE.yaml], or studies: [FILE.yaml] in a config file."


@dataclass(frozen=True)
class Settings:
    studies: list[Path]
    out: Path
    paper: bool = False  # the paper's figures are drawn, in place of each study's own
    chunk_size: int | None = None
    overrides: dict[str, Any] = field(default_factory=dict)  # of parameters

    @classmethod
    def of_the_paper(cls, out: Path, chunk_size: int | None) -> "Settings":
        return cls([BUNDLE / name for name in PAPER_STUDIES], out, True, chunk_size)

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Settings":
        studies = config.get("studies", PAPER_STUDIES)
        studies = [studies] if isinstance(studies, str) else studies
        out, chunk_size = Path(config.get("results", "results")), config.get("chunk_size")
        if studies == PAPER_STUDIES:
            return cls.of_the_paper(out, chunk_size)
        return cls(list(dict.fromkeys(map(Path, studies))), out, False, chunk_size, config.get("set", {}))


def check_config(config: dict[str, Any], is_top_level: bool) -> None:
    """A module's config may have keys of the user's own, but none may be a slip for one of ours."""
    import jsonschema
    import yaml

    from mbo.jobs.folders import UNUSABLE

    schema = yaml.safe_load(_SCHEMA.read_text(encoding="utf-8"))
    if "system" in config and "baths" in config:
        raise UserError(f"The config is itself a study. {_HOW}")
    for problem in jsonschema.Draft202012Validator(schema).iter_errors(config):
        key = problem.path[0]
        raise UserError(
            f"config, {key}: found {config[key]!r}. Give {schema['properties'][key]['description']}."
        )
    if UNUSABLE.search(config.get("results", "")):
        raise UserError(
            "config, results: Snakemake takes { } and < > in a path for placeholders. Use another folder."
        )
    runs_the_paper = config.get("studies", PAPER_STUDIES) == PAPER_STUDIES
    for key in config.keys() - schema["properties"].keys():
        if runs_the_paper and get_close_matches(str(key).lower(), ["studies", "study"], cutoff=0.75):
            raise UserError(f"config, {key}: unknown key. Did you mean studies? {_HOW}")
        if is_top_level:
            what = " The paper's studies run, as no others are listed." * runs_the_paper
            print(
                f"config, {key}: ignored. The keys are {', '.join(schema['properties'])}.{what}",
                file=sys.stderr,
            )
