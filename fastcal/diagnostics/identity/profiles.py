"""What sets each sample apart from its cohort, on the genes that vary most on two platforms."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Integers
from fastcal.diagnostics.identity.departures import Singles, departures_of, is_tame, nonzero, root_mean_square
from fastcal.diagnostics.identity.markers import LEAST_MARKERS, Markers, Readings


@dataclass(frozen=True)
class Profiles:
    """One platform's side of a pair. Samples are in the order of their names, whatever the cohort's.

    samples: (columns,), each one's place in the cohort.
    values: (columns, markers), scaled to length 1, and 0 where missing.
    present: (columns, markers).
    size: (columns,), the root mean square before that scaling.
    spread: the typical marker's standard deviation between samples, in log2.
    """

    platform: str
    samples: Integers
    values: Singles
    present: Booleans
    size: Singles
    spread: float


@dataclass(frozen=True)
class _Side:
    """The columns that have enough of a pair's markers. `values` and `present` are (columns, markers)."""

    platform: str
    samples: Integers
    values: Singles
    present: Booleans


def paired_profiles(markers: Markers) -> Iterator[tuple[Profiles, Profiles]]:
    """The profiles of each pair of platforms that has samples and genes in common."""
    for (first, second), genes in markers.genes.items():
        if len(genes) >= LEAST_MARKERS:
            yield from _pair(markers.readings[first], markers.readings[second], genes)


def _pair(first: Readings, second: Readings, genes: Integers) -> list[tuple[Profiles, Profiles]]:
    """Both sides are centred on the same samples, since the others may be of another population."""
    sides = [_on_markers(first, genes), _on_markers(second, genes)]
    tame = [side.samples[is_tame(side.values, side.present)] for side in sides]
    shared = np.intersect1d(tame[0], tame[1])
    if len(shared) < 2:
        return []
    return [(_profiles(sides[0], shared, tame[0]), _profiles(sides[1], shared, tame[1]))]


def _on_markers(readings: Readings, genes: Integers) -> _Side:
    values = readings.values.take(np.searchsorted(readings.genes, genes), axis=1)
    present = ~np.isnan(values)
    enough = np.count_nonzero(present, axis=1) >= LEAST_MARKERS
    return _Side(readings.platform, readings.samples[enough], values[enough], present[enough])


def _profiles(side: _Side, shared: Integers, tame: Integers) -> Profiles:
    central, ordinary = np.isin(side.samples, shared), np.isin(side.samples, tame)
    present = side.present & side.present[central].any(axis=0)
    values = departures_of(side.values, present, central)
    spreads = root_mean_square(values[ordinary], present[ordinary], axis=0)
    values /= nonzero(spreads)
    size = root_mean_square(values, present, axis=1)
    values /= nonzero(np.sqrt(np.einsum("sg,sg->s", values, values)))[:, None]
    return Profiles(side.platform, side.samples, values, present, size, float(np.median(spreads)))
