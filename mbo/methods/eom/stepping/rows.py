"""Work that is laid out in rows, such as the steps of many points, and the search for rows that are alike."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from mbo.numerics.arrays import Array


class Stack:
    """A dataclass whose fields are arrays or other stacks, and share their leading axes.

    It is indexed like an array, so `stack[rows]` is a stack of the same type with those rows of every field.
    """

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*[part[index] for part in vars(self).values()])

    def __setitem__(self, index: Any, other: Self) -> None:
        for part, new in zip(vars(self).values(), vars(other).values()):
            part[index] = new

    def __bool__(self) -> bool:
        """Count even a stack of no rows as true, so that `if stack` only tells it from None."""
        return True

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    @classmethod
    def joined(cls, stacks: Sequence[Self]) -> Self:
        """Return the stacks one after another, along the first axis."""
        if len(stacks) == 1:
            return stacks[0]
        fields = zip(*(vars(stack).values() for stack in stacks))
        joined: list[Any] = [
            parts[0].joined(parts) if isinstance(parts[0], Stack) else np.concatenate(parts)
            for parts in fields
        ]
        return cls(*joined)


def distinct_rows(*columns: Array) -> tuple[Array, Array]:
    """Find the distinct rows of a table, which is given by its columns.

    Returns
    -------
    examples : (distinct row)
        The position of one row of each kind.
    numbers : (row)
        The index into `examples` of each row's kind. So work on `column[examples]` is spread back over all
        the rows by `[numbers]`.
    """
    order = np.lexsort(columns)
    is_new, numbers = np.ones(len(order), bool), np.empty(len(order), int)
    is_new[1:] = np.diff(np.array(columns)[:, order]).any(axis=0)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers
