"""Draws a figure of results that are in memory or in a folder, and returns it. This is `mbo.plot`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from mbo.errors import ResultsError, StudyError
from mbo.figures import chosen, drawers
from mbo.figures.points import Data
from mbo.figures.saving import drawn
from mbo.figures.selection import figures_of
from mbo.pipeline.catalogue import STAGES
from mbo.pipeline.in_memory import computed
from mbo.pipeline.labelling import as_dataset
from mbo.pipeline.loading import Results, solved_from
from mbo.pipeline.plots import resolve_plots
from mbo.pipeline.solved import Solved
from mbo.study.formats.text import shown, suggestion
from mbo.study.origin import Key, Origin
from mbo.study.plot import Plot
from mbo.study.reading.document import Document

# If no figure is named, and the study has no plots, the first of these that suits it is drawn. Those that
# a special key asks for come before those that most studies have.
_MOST_USEFUL = (
    *("approximations", "populations", "period", "protocol", "strokes", "transient", "spectra"),
    *("interface_sweep", "interface_conductance", "ensemble", "current_map", "currents", "cycle"),
    *("equilibrium", "conductance"),
)


def plot(results: Results, name: str | None = None, **keys: Any) -> Figure:
    """Draw a figure as `mbo run` draws it, and return it to be edited, shown or saved.

    None of matplotlib's global settings is changed. A notebook shows the figure if it is the last value of a
    cell, and a script shows it by `figure.show()`.

    Parameters
    ----------
    results
        The tree from `mbo.solve` or `mbo.load`, the dataset of one stage, or the folder of a run.
    name
        One of the study's `plots`, or a default figure such as "currents" or "transient". With no name and
        no keys, it is the study's first plot, or else the default figure that says most about the study.
    **keys
        The keys of a plot: `y`, `x`, `along`, `stage`, `select`, `log`, `labels`, `limits` and `title`. They
        make a new plot, or replace those keys of the study's plot `name`. `y` may be of any stage, and `x`
        may be left out if only one dimension could be meant.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, whose panels are in `figure.axes`.

    Raises
    ------
    StudyError
        If the keys make no valid plot.
    ValueError
        If there is no figure of this name, or if the results have been cut or relabelled.

    Examples
    --------
    >>> import mbo
    >>> bath = {"spectrum": {"kind": "drude", "cutoff": 500}, "coupling": [20]}
    >>> study = {
    ...     "sweep": {"T": [100, 200, 300]},
    ...     "system": {"frequencies": [200], "potential": [[200]]},
    ...     "baths": {"hot": bath | {"temperature": "T"}, "cold": bath | {"temperature": 50}},
    ... }
    >>> figure = mbo.plot(mbo.solve(study), y="steady_current", x="T", select={"bath": "hot"})
    >>> figure.axes[0].lines[0].get_xdata().tolist()
    [100.0, 200.0, 300.0]
    >>> figure.savefig("current.pdf")
    """
    solved = solved_from(results)
    plots, defaults = solved.presentation.plots, _default_figures(solved)
    if name is None and not keys:
        name = _most_useful(solved, defaults)
    draw: Callable[[Data], Figure]
    if name is None or name in plots:
        resolved = _resolved(solved, (plots[name] if name else {}) | keys)
        stages, draw = resolved.stages, partial(chosen.draw, plot=resolved)
    elif name not in defaults:
        names = list(dict.fromkeys([*plots, *defaults]))
        raise ResultsError(
            f"These results have no figure {shown(name)}.{suggestion(str(name), names)} "
            + f"They have {', '.join(names)}. " * bool(names)
            + 'To draw a variable, give y and x, as in y="steady_current", x="T".'
        )
    elif keys:
        raise ResultsError(
            f"{name} is a default figure, which takes no keys. Edit the figure that is returned, or leave "
            "out the name, and give y and x."
        )
    else:
        resolved, stages, draw = None, defaults[name], partial(drawers.draw, name=name)
    datasets = {stage: _dataset(solved, stage) for stage in stages}
    try:
        return drawn(draw, datasets, solved.study.display, is_chosen=resolved is not None)
    except KeyError as lacking:
        raise ResultsError(
            f"This figure needs a stage or a variable that these results lack ({lacking}). "
            "Give all that mbo.solve(study) returns."
        ) from lacking


def _default_figures(solved: Solved) -> dict[str, list[str]]:
    """Return the default figures that can be drawn from these results, each with the stages that it reads."""
    study = solved.study
    has_code = any(term.is_users_code for bath in study.baths.values() for term in bath.terms)
    if "model" not in solved.results and (has_code or study.electrodes):  # `_dataset` could not add it
        return {}
    return figures_of(study, list(solved.results))


def _dataset(solved: Solved, stage: str) -> xr.Dataset:
    """Return a stage's dataset. That of the model is quick to compute if only a later stage was given."""
    if stage in solved.results:
        return solved.results[stage].dataset
    result = computed(solved.study, [stage])[stage]
    return as_dataset(result, {"study": result.study.to_json()})


def _most_useful(solved: Solved, defaults: dict[str, list[str]]) -> str:
    """Return the name of the figure to draw if the user has named none."""
    for name, entry in solved.presentation.plots.items():
        try:
            _resolved(solved, entry)
        except (ResultsError, StudyError):  # It is of a stage that these results lack.
            continue
        return name
    for name in (*_MOST_USEFUL, *defaults):
        if name in defaults:
            return name
    raise ResultsError(
        f"No default figure is drawn from {' and '.join(solved.results)} alone. Give all that "
        'mbo.solve(study) returns, or give y and x, as in y="steady_current", x="T".'
    )


class _Call(Origin):
    """The origin of a plot's keys, whose errors name the keyword, and not its place within a study."""

    def error(self, key: Key, message: str, line: int | None = None) -> StudyError:
        return super().error(key[2:], message, line)


def _resolved(solved: Solved, entry: dict[str, Any]) -> Plot:
    """Check the keys of a plot against the results, as those of a study are checked."""
    study = replace(solved.study, plots=Document.of({"new": entry}).content, document=_Call("mbo.plot"))
    try:
        return resolve_plots(study, list(solved.results))["new"]
    except StudyError as problem:
        try:
            lacking = set(resolve_plots(study, STAGES)["new"].stages) - set(solved.results)
        except StudyError:
            raise problem from None
    raise ResultsError(
        f"This plot needs the stage {' and '.join(sorted(lacking))}, which these results lack. Give all that "
        "mbo.solve(study) returns, and add it to stages if the study has that key."
    )
