"""Which Ct are measurements, and which stand for a well with no signal."""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats
from fastcal.core.mentions import option

# Instruments write 999 and the like for a well that never crossed the threshold.
NO_SIGNAL_CT = 99
# Most runs end here, and software that censors late wells does so from cycle 35 on.
_USUAL_LAST_CYCLE = 40
EARLIEST_LAST_CYCLE = 35
# Rounding repeats ordinary values too. A pile is this many times as high as the values beside it.
_PILE_HEIGHT = 3


@dataclass(frozen=True)
class NonDetects:
    """The rule for one platform.

    raw: whether the values are cycles, of which 0 or less is no measurement. A delta Ct may be either.
    last_cycle: the user's cycle at and beyond which nothing is detected.
    """

    raw: bool = False
    last_cycle: float | None = None

    def among(self, ct: Floats) -> Booleans:
        late = ct >= min(self.last_cycle or NO_SIGNAL_CT, NO_SIGNAL_CT)
        return late | (ct <= 0) if self.raw else late


def piled_cycle(ct: Floats) -> float | None:
    """The whole cycle that seems to have been written in place of "no signal", if there is one."""
    highest = float(ct.max(initial=0))
    if highest.is_integer() and highest >= _USUAL_LAST_CYCLE:
        return highest
    for cycle in (highest, _USUAL_LAST_CYCLE):
        beside = ct[(np.abs(ct - cycle) <= 1) & (ct != cycle)]
        usual_height = len(beside) / max(len(np.unique(beside)), 1)
        is_last = cycle % 1 == 0 and cycle >= EARLIEST_LAST_CYCLE
        if is_last and np.count_nonzero(ct == cycle) > max(_PILE_HEIGHT * usual_height, 1):
            return float(cycle)
    return None


def pile_text(what: str, cycle: float) -> str:
    return (
        f"{what} at exactly Ct {cycle:g}, used as measured (if that stands for no signal, "
        f"{option('last_cycle', int(cycle))} makes them non-detects)"
    )
