"""Declares the keys that say what is made of the results: `derived`, `plots` and `display`."""

from mbo.study.derived_form import REDUCTIONS
from mbo.study.display import QUANTITY_OF
from mbo.study.reading.conversion import EXAMPLES
from mbo.study.reading.keys.keywords import (
    STAGE,
    TEXT,
    UNIT,
    Keyword,
    Named,
    Section,
    Value,
    list_of,
    mapping_of,
    one_or_list_of,
    stored,
)

_SELECTION = mapping_of(Named(one_or_list_of(TEXT), "These labels of the dimension are kept."))
_REDUCED = {
    "max": "This gives the largest value along the dimension that it names.",
    "min": "This gives the smallest value along the dimension.",
    "argmax": "This gives the dimension's own value where the formula is largest. In a tie it is the lowest.",
    "argmin": "This gives the dimension's own value where the formula is smallest. In a tie it is "
    "the lowest.",
    "sum": "This gives the sum along the dimension. Every point has the same weight however the grid is "
    "spaced, so it is not an integral.",
    "mean": "This gives the mean along the dimension, again with the same weight for every point.",
    "gradient": "This gives the slope along the dimension. It is that of the parabola through each point and "
    "its nearest neighbours on either side, or its next two at an end. The grid may be uneven and unsorted.",
}
DERIVED = Section(
    "derived",
    [
        Keyword(
            "formula",
            TEXT,
            "This is an expression in the results, such as `current_noise / steady_current`. If there is no "
            "other key, it may stand directly after the quantity's name.",
            required=True,
        ),
        Keyword(
            "select",
            _SELECTION,
            "This keeps the values at some labels, as in `{bath: cold, T: 300 K}`. A list is allowed along "
            "the dimension that is reduced. `{bath2: bath}` takes the diagonal of a matrix. `{w: best_w}` "
            "takes the values at an optimum, where `best_w` is an `argmax` or `argmin` along `w`.",
        ),
        *(Keyword(name, TEXT, _REDUCED[name]) for name in REDUCTIONS),
        Keyword(
            "stage",
            STAGE,
            "The formula's variables come from this stage.",
            if_absent="Each comes from the same stage as in a plot.",
        ),
        stored("inferred", "the quantity's dimensions and its unit"),
    ],
)

_LIMIT = Value(("number", "string", "null"))
PLOT = Section(
    "plots",
    [
        Keyword(
            "y",
            one_or_list_of(TEXT),
            "This variable is drawn. It may be from any stage, or be a derived one. Curves may have a list "
            "of up to six, and constants beside them.",
            required=True,
        ),
        Keyword(
            "x",
            one_or_list_of(TEXT),
            "One dimension gives curves, and a list of two gives a colour map. With `along`, this is another "
            "variable.",
            if_absent="It is the only swept name, time, phase or frequency that `y` runs along after "
            "`select`, or else the only dimension of `y`.",
        ),
        Keyword(
            "along",
            one_or_list_of(TEXT),
            "A curve of one result against another follows this dimension. A lone curve has its two ends "
            "labelled.",
        ),
        Keyword(
            "stage",
            one_or_list_of(STAGE),
            "The variable comes from this stage. With a list, `y` is drawn from each stage that has it.",
            if_absent="It comes from the first that has it, of derived, landauer, eom, dif and fourier.",
        ),
        Keyword(
            "select",
            _SELECTION,
            "This keeps one value or a list along a dimension, as in `{bath: left, mode: -1, time: [1 ps, "
            "2 ps]}`. `{mode2: mode}` takes a diagonal. What is left over becomes a family of curves, or of "
            "maps.",
        ),
        Keyword(
            "log",
            one_or_list_of(TEXT),
            "These axes are logarithmic: any of `x`, `y` and the names of dimensions. On a map, `x` is both "
            "axes and `y` is the colour. With negative values the scale is linear near 0.",
        ),
        Keyword(
            "labels",
            mapping_of(Named(TEXT, "This text labels the axis or the line.")),
            "These texts label the axes, which go by the same names as in `log`, as in `{y: variance}`.",
        ),
        Keyword(
            "limits",
            mapping_of(Named(list_of(_LIMIT, (2, 2)), "The axis spans `[lowest, highest]`.")),
            "These are the ends of the axes, as in `{y: [0, 2], x: [1 ps, null]}`. `null` leaves an end to "
            "the data, and a limit without a unit is in the one shown.",
        ),
        Keyword("title", TEXT, "This text stands above the plot.", if_absent="It says what was selected."),
    ],
)

SHOWN_QUANTITIES = {quantity: quantity for quantity in EXAMPLES} | QUANTITY_OF
_IN_WORDS = {"quartic": "quartic strength", "noise": "noise of a current"}
DISPLAY = Section(
    "display",
    [
        Keyword(
            name,
            UNIT,
            f"Each {_IN_WORDS.get(name, name.replace('_', ' '))} is shown in this unit, such as "
            f"{EXAMPLES[quantity]}.",
        )
        for name, quantity in SHOWN_QUANTITIES.items()
    ],
)
