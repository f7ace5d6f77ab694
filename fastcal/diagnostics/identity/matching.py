"""Two platforms, column against column, and the vote of all pairs on which columns are at fault."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.threads import ordered_map, spans
from fastcal.diagnostics.identity.profiles import Profiles
from fastcal.diagnostics.statuses import MAD_TO_SD

Scalar = TypeVar("Scalar", bound=np.generic)

# Standard errors. Every sample of every pair is tested, so each verdict must be very sure.
_SURE = 4.0
# In the spread of a cohort's true matches. A line of NCI-60 is about as close to its derivative as to itself.
_SPREADS = 4.0
# Runs of one RNA correlate up to about 0.3 through biases that platforms share, such as by gene length.
_PLAINLY_ALIKE = 0.5
# Such biases shift genes by about 0.2 log2, so matches that rest on larger shifts are real too.
_BIOLOGICAL_SD = 0.4
# Among fewer samples, such a bias could make one column stand out from the rest.
_LEAST_FOR_WEAK_MATCHES = 8
# A column that is given twice correlates with its match about as well as that match's own partner does.
_AS_GOOD = 0.9
# Keeps Fisher's z finite, and the gain from resting on the last digits of near-perfect matches.
_HIGHEST_CORRELATION = 0.99
# Correlations held at once, by each thread.
_BLOCK_CELLS = 2_000_000

Marks = dict[str, Booleans]


@dataclass(frozen=True)
class Matches:
    """The columns of `platform` against those of `other`. Each array has an entry for every sample.

    best: the sample whose column on `other` is most alike, or -1 where `platform` has no column.
    correlation: with that column.
    convincing: whether that column can be taken for the same sample.
    own: the correlation with the column of the same label, or NaN.
    conflict, agreement: whether that column is clearly another sample, or clearly the same. Often neither.
    """

    platform: str
    other: str
    best: Integers
    correlation: Floats
    convincing: Booleans
    own: Floats
    conflict: Booleans
    agreement: Booleans


@dataclass(frozen=True)
class _Best:
    """For each column of one side: its match's row on the other, their correlation, and the runner-up's."""

    row: Integers
    correlation: Floats
    runner_up: Floats


@dataclass(frozen=True)
class _Labels:
    """The samples that both sides have. Arrays are (shared samples,).

    here, there: each one's row on the first side and on the second.
    own: the correlation of its two columns.
    error: the standard error of Fisher's z.
    overlap: the share of that correlation that missing values leave.
    typical: the median correlation with a best match.
    """

    first: Profiles
    second: Profiles
    forth: _Best
    back: _Best
    here: Integers
    there: Integers
    own: Floats
    error: Floats
    overlap: Floats
    typical: float


def match(first: Profiles, second: Profiles, n_samples: int, threads: int | None) -> list[Matches]:
    """The matches in both directions."""
    labels = _labels(first, second, *_best_matches(first, second, threads))
    shared, informative = first.samples[labels.here], _tells_samples_apart(labels)
    gain, margin = _gain(labels), _margin(labels)
    weak = labels.own < labels.typical * labels.overlap / 2
    conflict = informative & (((gain > margin) & _is_outdone(labels)) | (weak & _is_unmatched(labels)))
    agreement = ~weak & (gain < margin / 2) & (labels.own > 2 * labels.error)

    def placed(values: NDArray[Scalar], samples: Integers, blank: float) -> NDArray[Scalar]:
        whole = np.full(n_samples, blank, values.dtype)
        whole[samples] = values
        return whole

    def matches(side: Profiles, other: Profiles, best: _Best, reverse: _Best) -> Matches:
        least = np.maximum(_AS_GOOD * reverse.correlation[best.row], labels.typical / 2)
        return Matches(
            side.platform,
            other.platform,
            best=placed(other.samples[best.row], side.samples, -1),
            correlation=placed(best.correlation, side.samples, np.nan),
            convincing=placed(informative & (best.correlation >= least), side.samples, False),
            own=placed(labels.own, shared, np.nan),
            conflict=placed(conflict, shared, False),
            agreement=placed(agreement, shared, False),
        )

    forth, back = labels.forth, labels.back
    return [matches(first, second, forth, back), matches(second, first, back, forth)]


def _best_matches(first: Profiles, second: Profiles, threads: int | None) -> tuple[_Best, _Best]:
    """The runner-up is only found for the first side."""
    n_first, n_second = len(first.values), len(second.values)
    forth = _Best(np.empty(n_first, np.int64), np.empty(n_first), np.empty(n_first))
    back = _Best(np.zeros(n_second, np.int64), np.full(n_second, -np.inf), np.empty(0))

    def search(block: slice) -> tuple[Integers, Floats]:
        correlations = first.values[block] @ second.values.T
        highest = correlations.max(axis=0)
        # Down the columns, `argmax` makes a transposed copy, which is far cheaper of booleans.
        down = block.start + (correlations == highest).argmax(axis=0)
        forth.row[block] = correlations.argmax(axis=1)
        best = np.arange(len(correlations)), forth.row[block]
        forth.correlation[block], correlations[best] = correlations[best], -1
        forth.runner_up[block] = correlations.max(axis=1)
        return down, highest

    for down, highest in ordered_map(search, spans(n_first, _BLOCK_CELLS // n_second + 1), threads):
        better = highest > back.correlation
        back.row[better], back.correlation[better] = down[better], highest[better]
    return forth, back


def _correlations(first: Profiles, rows: Integers, second: Profiles, others: Integers) -> Floats:
    return np.asarray(np.einsum("sg,sg->s", first.values[rows], second.values[others]), float)


def _labels(first: Profiles, second: Profiles, forth: _Best, back: _Best) -> _Labels:
    _, here, there = np.intersect1d(first.samples, second.samples, return_indices=True)
    counts = np.array([first.present[here].sum(axis=1), second.present[there].sum(axis=1)]).clip(1)
    on_both = (first.present[here] & second.present[there]).sum(axis=1)
    # Centring makes the correlations of a few samples move together.
    few_samples = len(here) / (len(here) - 1)
    return _Labels(
        first,
        second,
        forth,
        back,
        here,
        there,
        own=_correlations(first, here, second, there),
        error=few_samples / np.sqrt(counts.min(axis=0)),
        overlap=on_both / np.sqrt(counts.prod(axis=0)),
        typical=float(np.median([forth.correlation[here], back.correlation[there]])),
    )


def _tells_samples_apart(labels: _Labels) -> bool:
    """Whether the matches come from biology. Among runs of one RNA, there is none to go by."""
    sure = _SURE * np.median(labels.error) * (1 - 1 / len(labels.own))
    lead = np.median((labels.forth.correlation - labels.forth.runner_up)[labels.here])
    stands_out = len(labels.own) >= _LEAST_FOR_WEAK_MATCHES and lead > sure
    shared_variance = labels.typical * labels.first.spread * labels.second.spread
    is_biology = labels.typical > _PLAINLY_ALIKE or shared_variance > _BIOLOGICAL_SD**2 or stands_out
    return bool(_z(labels.typical) > sure and is_biology)


def _gain(labels: _Labels) -> Floats:
    """What is gained by pairing each of a sample's two columns with its best match.

    A column that is merely cleaner than its replicates is everybody's best match. The correlation of the
    two matches with each other takes that back.
    """
    forth, back, here, there = labels.forth, labels.back, labels.here, labels.there
    rivals = _correlations(labels.first, back.row[there], labels.second, forth.row[here])
    return _z(forth.correlation[here]) + _z(back.correlation[there]) - _z(labels.own) - _z(rivals)


def _margin(labels: _Labels) -> Floats:
    """Two maxima of n errors, and `_SURE` times the gain's standard deviation, which is about 1.5 errors."""
    maximum = np.sqrt(2 * np.log(max(len(labels.first.samples), len(labels.second.samples))))
    return np.asarray((2 * maximum + 1.5 * _SURE) * labels.error)


def _is_outdone(labels: _Labels) -> Booleans:
    """True matches differ in quality, and a better match must be better by more than that."""
    best = _z(np.maximum(labels.forth.correlation[labels.here], labels.back.correlation[labels.there]))
    spread = MAD_TO_SD * np.median(np.abs(best - np.median(best)))
    return np.asarray(best - _z(labels.own) > _SPREADS * spread)


def _is_unmatched(labels: _Labels) -> Booleans:
    """A column that matches nothing has no better pairing, so it is held to the cohort's standard."""
    here, there, own = labels.here, labels.there, labels.own
    mutual = (labels.forth.row[here] == there) & (labels.back.row[there] == here)
    falls_short = _z(labels.typical * labels.overlap) - _z(own) > (1 + _SURE) * labels.error
    # A sample near the cohort's mean correlates weakly with everything, but its columns lie close together.
    first, second = labels.first.size[here], labels.second.size[there]
    distance = first**2 + second**2 - 2 * own * first * second
    unrelated = 2 * np.median(first) * np.median(second)
    related = unrelated * (1 - labels.typical)
    return np.asarray(~mutual & falls_short & (distance > related + (unrelated - related) / 3))


def _z(correlation: Floats | float) -> Floats:
    return np.asarray(np.arctanh(np.clip(correlation, -_HIGHEST_CORRELATION, _HIGHEST_CORRELATION)))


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
