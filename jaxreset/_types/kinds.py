"""The five kinds of contract."""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

Kind: TypeAlias = Literal["reset_put", "reset_call", "shout_call", "shout_put", "shout_floor"]
Kinds: TypeAlias = Kind | ArrayLike  # one name, or a list, an array or a column of names
KINDS: tuple[Kind, ...] = get_args(Kind)
FLOOR, UNKNOWN = KINDS.index("shout_floor"), len(KINDS)
# By code, with a harmless stand-in for an unknown kind.
SIGN = np.array([1.0, -1.0, 1.0, -1.0, 1.0, 1.0])
SHOUT = np.array([0.0, 0.0, 1.0, 1.0, 0.0, 0.0])


def encode(kind: Any) -> NDArray[np.int8]:
    """The place of each name in `KINDS`, or `UNKNOWN`."""
    names = np.asarray(kind)
    codes = np.full(names.shape, UNKNOWN, np.int8)
    for code, name in enumerate(KINDS):
        codes[names == name] = code
        if (codes != UNKNOWN).all():
            break
    return codes
