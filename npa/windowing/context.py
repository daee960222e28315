"""The neighbours of a window, whose predictions its own may use.

A neighbour lies a whole number of window lengths away, in the same continuous piece of signal. So it depends on no
label: it is there whether or not a labelled block ends between the two.
"""

from typing import NamedTuple

import numpy as np


class Reach(NamedTuple):
    """How many neighbours a window has on either side."""

    before: int = 0
    after: int = 0

    @property
    def steps(self) -> np.ndarray:
        """The distance of each neighbour, in window lengths. Earlier ones are negative."""
        return np.r_[-self.before : 0, 1 : self.after + 1]


NO_CONTEXT = Reach()
