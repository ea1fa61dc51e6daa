"""The five kinds of contract."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

KINDS = ("reset_put", "reset_call", "shout_call", "shout_put", "shout_floor")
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
