"""Makes the manual's tables of variables from the declarations of the stages."""

from mbo.pipeline.catalogue import stage_named


def variables(stage: str) -> str:
    """Return the table of a stage's variables."""
    rows = [
        f"| `{name}` | {', '.join(variable.dims)} | {variable.quantity} | {variable.long_name} |"
        for name, variable in stage_named(stage).variables.items()
    ]
    return "\n".join(["| variable | dimensions | unit | meaning |", "|---|---|---|---|", *rows])
