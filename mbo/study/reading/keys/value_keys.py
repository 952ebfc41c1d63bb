"""Declares the values that occur throughout a study: numbers, draws, lists, grids and the sweep."""

from dataclasses import replace

from mbo.study.reading.keys.keywords import (
    TEXT,
    UNIT,
    Alternatives,
    Keyword,
    Named,
    Section,
    Value,
    choice_of,
    list_of,
    mapping_of,
    one_or_list_of,
)

# As text, a number may have a unit, or be a swept name or an expression.
FIXED_NUMBER = Value(("number", "string"))
NUMBER = FIXED_NUMBER | mapping_of(lambda: DRAW)
PATH = Value(("string", "number"))
MODES = one_or_list_of(FIXED_NUMBER)

DRAW: Section = Section(
    "draw",
    [
        Keyword("uniform", list_of(NUMBER, (2, 2)), "The number is drawn evenly between `[low, high]`."),
        Keyword(
            "normal",
            list_of(NUMBER, (2, 2)),
            "The number is drawn from a Gaussian with the given `[mean, standard deviation]`.",
        ),
        Keyword("choice", list_of(NUMBER), "The number is drawn from among the values in this list."),
        Keyword(
            "weights",
            list_of(NUMBER),
            "This list gives each value of `choice` its relative probability.",
            if_absent="All values are equally likely.",
            goes_with="choice",
        ),
    ],
    needs_one_of=("uniform", "normal", "choice"),
)
DRAWS_BY_KIND = {
    kind: DRAW.part(kind, [kind], [keyword.name for keyword in DRAW.keywords if keyword.goes_with == kind])
    for kind in DRAW.needs_one_of
}

_ROWS = list_of(NUMBER | list_of(NUMBER))
_UNIT = Keyword(
    "unit", UNIT, "This is the unit of the numbers that name none.", if_absent="They are in the study's unit."
)
DATA: Section = Section(
    "data",
    [
        Keyword(
            "file",
            PATH,
            "This text, CSV or `.npy` file holds the numbers. Its path is relative to the study file, or to "
            "the working folder if the study is a Python mapping.",
        ),
        Keyword("values", _ROWS | mapping_of(lambda: DATA), "These are the numbers, in place of `file`."),
        _UNIT,
    ],
    needs_one_of=("file", "values"),
)
ARRAY = _ROWS | mapping_of(DATA)
NUMBER_OR_ARRAY = (
    FIXED_NUMBER | _ROWS | mapping_of(Alternatives("number_or_data", [(DRAW.needs_one_of, DRAW)], DATA))
)
BY_MODE = Alternatives(
    "by_mode",
    [(DRAW.needs_one_of, DRAW), (tuple(DATA.by_name), DATA)],
    Named(NUMBER, "This is the value for a mode, such as `1` or `-1`, or for a range, such as `2..-2`."),
)
PER_MODE = FIXED_NUMBER | _ROWS | mapping_of(BY_MODE)

GRID = Section(
    "grid",
    [
        Keyword("start", FIXED_NUMBER, "The grid begins with this value.", required=True),
        Keyword("stop", FIXED_NUMBER, "The grid ends with this value, which is included.", required=True),
        Keyword("num", FIXED_NUMBER, "The grid has this many values.", required=True),
        Keyword(
            "spacing",
            choice_of("linear", "log"),
            "With `linear` the values have equal differences, and with `log` they have equal ratios.",
            default="linear",
        ),
        _UNIT,
    ],
)
AXIS_GRID = Section("axis_grid", [replace(GRID["start"], required=False, default=0.0), *GRID.keywords[1:]])
AXIS = (
    FIXED_NUMBER
    | list_of(FIXED_NUMBER)
    | mapping_of(Alternatives("axis", [(DATA.needs_one_of, DATA)], AXIS_GRID))
)

LABEL = Keyword(
    "label", TEXT, "Figures show these words in place of the swept name.", if_absent="They show the name."
)
_CASE = mapping_of(Named(TEXT, "This is the value that the name has in this case."))
_COLUMN = Section("sweep.column", [replace(DATA["values"], value=list_of(TEXT), required=True), _UNIT])
_COLUMNS = Named(list_of(TEXT) | mapping_of(_COLUMN), "These are the name's values, one for each case.")
CASES = Section(
    "sweep.cases",
    [
        Keyword(
            "table",
            PATH | list_of(_CASE) | mapping_of(_COLUMNS),
            "This is a table of cases, whose columns are names that move together. Give a CSV file with a "
            "header such as `k,T [K]`, a list of cases such as `[{k: 1, T: 300}, {k: 2, T: 250}]`, or a list "
            "of values under each name.",
            required=True,
        ),
        LABEL,
    ],
)
_SWEPT_DATA = Section("sweep.data", [*DATA.keywords, LABEL], DATA.needs_one_of)
# All keys are offered until one of them shows that the values are no grid.
_SWEPT_GRID = Section(
    "sweep",
    [*GRID.keywords, *DATA.keywords[:2], replace(CASES["table"], required=False), LABEL],
)
SWEEP = Named(
    FIXED_NUMBER
    | list_of(FIXED_NUMBER | _CASE)
    | mapping_of(Alternatives("swept", [(("table",), CASES), (DATA.needs_one_of, _SWEPT_DATA)], _SWEPT_GRID)),
    "These are the values of a swept name: a list, a grid such as `{start: 1, stop: 2, num: 11}`, or a table "
    "of cases. The name takes its unit from the place where it is used.",
)
