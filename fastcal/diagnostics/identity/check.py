"""The identity check of a result, and its findings."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain, starmap
from weakref import WeakKeyDictionary

import numpy as np
import polars as pl

from fastcal.core.errors import FastcalError
from fastcal.core.memory import release_freed_memory
from fastcal.core.progress import stage
from fastcal.dataset.dataset import Dataset
from fastcal.diagnostics.finding import Finding
from fastcal.diagnostics.identity.matching import Marks, Matches, match, vote
from fastcal.diagnostics.identity.profiles import Markers, paired_profiles
from fastcal.engine.analysis import Analysis
from fastcal.engine.job import Observer
from fastcal.models.design import Design
from fastcal.models.interface import Check
from fastcal.models.registry import model_class
from fastcal.store.stored import Stored

COLUMNS = ("sample", "platform", "best_match", "correlation", "own_correlation", "mismatch")

# More are a scrambled table, and a finding for each would bury all else.
_MOST_SWAPS = 5


@dataclass(frozen=True)
class Identity:
    """What each column is.

    columns: `COLUMNS`, and
        `convincing`: whether the column can be taken for its best match;
        `confirmed`: whether another platform clearly has the same sample under this label;
        `outvoted`: whether it is a mismatch where some other column of the sample is none.
    pairs: the evidence, for each pair of platforms in both directions.
    """

    columns: pl.DataFrame
    pairs: Sequence[Matches]
    marks: Marks

    @property
    def mismatches(self) -> pl.DataFrame:
        return self.columns.filter("mismatch")


# The check reads every measurement, and a run's warnings, summary and report all ask for it.
_checked: WeakKeyDictionary[Stored, Identity] = WeakKeyDictionary()


def identity_of(analysis: Analysis, threads: int | None) -> Identity:
    if analysis.stored not in _checked:
        with stage("Checking the labels"):
            _checked[analysis.stored] = identify(analysis, Markers(analysis.dataset), threads)
    return _checked[analysis.stored]


class CheckDuringRun:
    """Where a model asks for the check, takes the markers from the run's chunks, and so spares a read."""

    def __init__(self) -> None:
        self._markers: Markers | None = None

    def begin(self, dataset: Dataset, design: Design) -> Observer | None:
        if Check.IDENTITY not in model_class(design.model).checks:
            return None
        self._markers = Markers(dataset)
        return self._markers.keep

    def finish(self, analysis: Analysis, threads: int | None) -> None:
        """Chunks that a cluster or an interrupted run computed were not seen, and are read now."""
        if self._markers is not None:
            # The result stands without the check, should its inputs have moved.
            with suppress(FastcalError), stage("Checking the labels"):
                _checked[analysis.stored] = identify(analysis, self._markers, threads)


def identify(analysis: Analysis, markers: Markers, threads: int | None) -> Identity:
    for readings in markers.readings.values():
        if not readings.is_read.all():
            readings.read_the_rest(analysis.dataset, threads)
    release_freed_memory()
    names = analysis.stored.samples
    n_samples = len(names)
    # Through `starmap`, one pair's profiles are freed before the next are made.
    matcher = partial(match, n_samples=n_samples, threads=threads)
    pairs = list(chain.from_iterable(starmap(matcher, paired_profiles(markers))))
    marks = vote(analysis.platforms, pairs, n_samples)
    tables = [
        _platform_rows(names, name, [pair for pair in pairs if pair.platform == name], marks)[samples]
        for name, samples in markers.samples.items()
    ]
    columns = pl.concat(tables).sort("place", maintain_order=True).drop("place")
    outvoted = pl.col("mismatch") & (~pl.col("mismatch") & pl.col("confirmed")).any().over("sample")
    return Identity(columns.with_columns(outvoted=outvoted), pairs, marks)


def _platform_rows(samples: Sequence[str], name: str, pairs: Sequence[Matches], marks: Marks) -> pl.DataFrame:
    names, mismatch = pl.Series(samples, dtype=pl.String), marks[name]
    places = np.arange(len(names))
    best, confirmed, convincing = np.full(len(names), -1), *np.zeros((2, len(names)), bool)
    correlation, own, highest_own = np.full((3, len(names)), np.nan)
    highest_rank = np.full(len(names), -np.inf)
    for pair in pairs:
        # A correlation spans less than 2, so each of these outranks all that follow it.
        rank = (
            16 * np.where(mismatch, pair.best != places, ~np.isnan(pair.own) & ~marks[pair.other])
            + 8 * pair.convincing
            + 4 * (pair.convincing & ~marks[pair.other][pair.best])
            + pair.correlation
        )
        better = rank > highest_rank
        highest_rank[better], best[better] = rank[better], pair.best[better]
        correlation[better], own[better] = pair.correlation[better], pair.own[better]
        convincing[better] = pair.convincing[better]
        highest_own = np.fmax(highest_own, pair.own)
        confirmed |= pair.agreement
    # One product is summed in two orders, which must not make a sample differ from itself.
    own = np.where(best == places, correlation, np.where(np.isnan(own), highest_own, own))
    table = pl.DataFrame(
        {
            "place": places,
            "sample": names,
            "platform": name,
            "best_match": names.gather(pl.Series(best).replace(-1, None)),
            "correlation": correlation.clip(-1, 1).round(4),
            "own_correlation": own.clip(-1, 1).round(4),
            "mismatch": mismatch,
            "convincing": convincing,
            "confirmed": confirmed,
        }
    )
    return table.fill_nan(None)


@dataclass(frozen=True, kw_only=True)
class MixUp(Finding):
    """Columns with the wrong label.

    platforms: the one at fault, or those between which it cannot be told.
    matches: for each of `samples`, the sample that its column matches, or None if it matches nothing.
    """

    kind: str = "swapped_samples"
    platforms: tuple[str, ...]
    matches: Mapping[str, str | None]


def mix_ups(identity: Identity) -> list[MixUp]:
    """A finding for each mutual swap, and one for the other mismatches of each platform."""
    by_sample = identity.mismatches.group_by("sample", maintain_order=True).agg(
        "platform", match=pl.when("convincing").then("best_match"), outvoted=pl.col("outvoted").all()
    )
    groups: dict[tuple[str, ...], dict[str, str | None]] = {}
    for sample, platforms, matches, outvoted in by_sample.rows():
        if outvoted:
            for platform, other in zip(platforms, matches, strict=True):
                groups.setdefault((platform,), {})[sample] = other
        else:
            groups.setdefault(tuple(platforms), {})[sample] = next(filter(None, reversed(matches)), None)
    return [
        MixUp(
            platform=platforms[0] if len(platforms) == 1 else None,
            samples=tuple(part),
            platforms=platforms,
            matches=part,
        )
        for platforms, matches in groups.items()
        for part in _swaps_apart(matches)
    ]


def _swaps_apart(matches: dict[str, str | None]) -> list[dict[str, str | None]]:
    """Each mutual swap, and then all the rest together."""
    swaps: dict[frozenset[str], dict[str, str | None]] = {}
    rest = {}
    for sample, other in matches.items():
        if other is not None and other != sample and matches.get(other) == sample:
            swaps.setdefault(frozenset([sample, other]), {})[sample] = other
        else:
            rest[sample] = other
    if len(swaps) > _MOST_SWAPS:
        return [matches]
    return [*swaps.values(), *[rest] * bool(rest)]
