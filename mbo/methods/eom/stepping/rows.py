"""Work that is laid out in rows, such as the steps of many points, and the search for rows that are alike."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from mbo.numerics.arrays import Array


class Stack:
    """A dataclass whose fields are arrays or other stacks, and share their leading axes."""

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*[part[index] for part in vars(self).values()])

    def __setitem__(self, index: Any, other: Self) -> None:
        for part, new in zip(vars(self).values(), vars(other).values()):
            part[index] = new

    def __bool__(self) -> bool:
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
    """Return one position for each distinct row of a table, and each row's number among them."""
    order = np.lexsort(columns)
    is_new, numbers = np.ones(len(order), bool), np.empty(len(order), int)
    is_new[1:] = np.diff(np.array(columns)[:, order]).any(axis=0)
    numbers[order] = np.cumsum(is_new) - 1
    return order[is_new], numbers
