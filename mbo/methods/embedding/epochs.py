"""Expansions for a motion that coasts, as a free one does in a super-ohmic bath or with weak friction.

Beside its pole at 0, such a motion has a second that can hardly be told from it, and the two terms cancel. A
circle of poles around both has no such cancellation, but holds only for times below its inverse radius. So
the times are cut into epochs, and each has a circle of its own size.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mbo.methods.embedding.decomposed_model import DecomposedModel
from mbo.methods.embedding.expansion import Expansion, expand
from mbo.numerics.arrays import Array

_COASTING = 3e3  # A term of this size costs the second moments seven digits.
_EPOCH_RATIO = 10.0  # An epoch ends this much later than it starts. Its first moments lose the cube of this.


def epochs(
    decomposed: DecomposedModel, expansion: Expansion, times: Array
) -> Iterator[tuple[slice, Expansion]]:
    """Cut the times into ranges, and give each an expansion that is accurate there.

    Parameters
    ----------
    decomposed
        The model.
    expansion
        Its expansion for all times. Unless a motion coasts, there is one range, and it has this expansion.
    times : (time)
        Ascending times, in inverse units of energy.

    Yields
    ------
    tuple
        A slice of the times, and the expansion for it.
    """
    if not (expansion.is_free.any(axis=-1) & (expansion.condition > _COASTING)).any():
        yield slice(0, len(times)), expansion
        return
    start, horizon = 0, _EPOCH_RATIO / decomposed.frequencies.max()
    while start < len(times):
        end = int(np.searchsorted(times, horizon, side="right"))
        if end > start:
            yield slice(start, end), expand(decomposed, horizon)
        start, horizon = end, horizon * _EPOCH_RATIO


def over_epochs(
    matrices: Callable[[Expansion, Array], Array],
    decomposed: DecomposedModel,
    expansion: Expansion,
    times: Array,
) -> Array:
    """Evaluate a matrix function of time in each epoch, and join the results.

    Parameters
    ----------
    matrices
        A function of an expansion and of times, such as `propagator`.
    decomposed, expansion, times
        The arguments of `epochs`.

    Returns
    -------
    (..., time, row, column)
        The function's values at all the times.
    """
    pieces = [matrices(accurate, times[span]) for span, accurate in epochs(decomposed, expansion, times)]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=-3)
