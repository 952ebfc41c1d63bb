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

_COASTING = 3e3  # a term of this size costs the second moments seven digits
_EPOCH_RATIO = 10.0  # of an epoch's end to its start. Its earliest moments lose the cube of this


def epochs(network: DecomposedModel, expansion: Expansion, times: Array) -> Iterator[tuple[slice, Expansion]]:
    """Cut the ascending `times` into ranges, and give each an expansion that is accurate there.

    In all models but those that coast, there is one range, and it has the given `expansion`.
    """
    if not (expansion.still.any(axis=-1) & (expansion.condition > _COASTING)).any():
        yield slice(0, len(times)), expansion
        return
    start, horizon = 0, _EPOCH_RATIO / network.frequencies.max()
    while start < len(times):
        if (end := int(np.searchsorted(times, horizon, side="right"))) > start:
            yield slice(start, end), expand(network, horizon)
        start, horizon = end, horizon * _EPOCH_RATIO


def over_epochs(
    matrices: Callable[[Expansion, Array], Array],
    network: DecomposedModel,
    expansion: Expansion,
    times: Array,
) -> Array:
    """Evaluate a function such as `propagator` in each epoch, and join the results along the time axis."""
    parts = [matrices(accurate, times[span]) for span, accurate in epochs(network, expansion, times)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-3)
