"""From the verdicts of pairs of platforms to the columns that are at fault."""

from collections.abc import Sequence

import numpy as np

from fastcal.core.chunk import Booleans
from fastcal.diagnostics.identity.matching import Matches

Marks = dict[str, Booleans]


def vote(platforms: Sequence[str], pairs: Sequence[Matches], n_samples: int) -> Marks:
    """Per platform, the samples whose column there is a mismatch. A tie marks both sides."""
    by_platform = {name: [pair for pair in pairs if pair.platform == name] for name in platforms}

    def count(votes: Sequence[Booleans]) -> np.ndarray:
        return sum(votes, np.zeros(n_samples, np.int64))

    suspect = {
        name: count([pair.conflict for pair in own]) > count([pair.agreement for pair in own])
        for name, own in by_platform.items()
    }
    # A column that matches a sound one of another name is at fault, whatever the count.
    proven = {
        name: suspect[name] & (count([_matches_sound_column(pair, suspect[pair.other]) for pair in own]) > 0)
        for name, own in by_platform.items()
    }
    marks = {}
    for name, own in by_platform.items():
        unexplained = count([pair.conflict & ~proven[pair.other] for pair in own])
        marks[name] = suspect[name] & (proven[name] | (unexplained > 0))
    for pair in pairs:
        marks[pair.platform] |= _took_its_place(pair, marks[pair.platform], by_platform[pair.platform])
    return marks


def _matches_sound_column(pair: Matches, suspect: Booleans) -> Booleans:
    """Sound means confirmed, so not a sample that only the other platform has."""
    elsewhere = pair.best != np.arange(len(pair.best))
    return np.asarray(pair.convincing & elsewhere & ~suspect[pair.best] & ~np.isnan(pair.own[pair.best]))


def _took_its_place(pair: Matches, marked: Booleans, own: Sequence[Matches]) -> Booleans:
    """Columns of samples on this platform alone, which match a sample whose own column here does not."""
    alone = np.all([np.isnan(other.own) for other in own], axis=0)
    return np.asarray(alone & pair.convincing & marked[pair.best] & pair.conflict[pair.best])
