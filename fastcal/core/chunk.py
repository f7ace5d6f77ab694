"""The values that pass between the dataset, the models and the store."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from enum import IntFlag, auto
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.signedinteger[Any]]
Booleans = NDArray[np.bool_]
Texts = NDArray[np.object_]

# A pattern of channels indexes a table of 2^channels slots.
MAX_CHANNELS = 24


class Channel(NamedTuple):
    """One series of measurements: a platform, or with labs modelled, a platform at one site."""

    platform: str
    site: str | None = None

    @property
    def label(self) -> str:
        return self.platform if self.site is None else f"{self.platform}@{self.site}"


class Batch(NamedTuple):
    """A plate, a lot or a run of one channel. A channel that has none is one batch with no name."""

    platform: str
    site: str | None
    batch: str | None

    @property
    def channel(self) -> Channel:
        return Channel(self.platform, self.site)

    @property
    def label(self) -> str:
        return self.channel.label if self.batch is None else f"{self.batch} ({self.channel.label})"


class Run(NamedTuple):
    """A sample's columns in one batch, which are technical replicates.

    sample, channel, batch: their places in the dataset.
    log2_library: for counts, of the millions of reads in a column.
    values: (genes,), their mean, where the sample has other runs on the channel.
    """

    sample: int
    channel: int
    batch: int
    replicates: int
    log2_library: float = np.nan
    values: Floats | None = None


class Counting(NamedTuple):
    """What turns a channel's values back into counts. `log2_kilobases` is (genes,)."""

    pseudocount: float
    log2_kilobases: Floats


class Term(NamedTuple):
    """The name of one number of a fit."""

    term: str
    platform: str | None = None
    site: str | None = None


class NamedFlag(IntFlag):
    """Remarks, which a result stores as their names in lower case."""

    @classmethod
    def names(cls, flags: Integers) -> list[tuple[str, ...]]:
        known = {bits: tuple(str(flag.name).lower() for flag in cls(bits)) for bits in set(flags.tolist())}
        return [known[bits] for bits in flags.tolist()]

    @classmethod
    def bits(cls, names: Iterable[str]) -> int:
        return sum(cls[name.upper()] for name in names)


class Flag(NamedFlag):
    """Remarks on a sample's fit."""

    NEGATIVE_VARIANCE = auto()
    WEAK_VARIANCE = auto()
    FEW_ANCHORS = auto()
    NEGATIVE_SLOPE = auto()
    NO_REFERENCE = auto()
    MISSING_PLATFORM = auto()
    POOR_FIT = auto()
    POOLED = auto()
    LINEAR_FALLBACK = auto()
    UNLIKE_COHORT = auto()
    NOISY = auto()


@dataclass(frozen=True)
class Layout:
    """Where each channel's rows belong among the genes. Channel 0 is the reference.

    positions: per channel, the gene of each row; no gene occurs twice.
    candidates: the genes that the reference has a row for.
    candidate_rows: (channels, candidates), each channel's row of that gene, or -1.
    covariates: (covariates, genes).
    """

    n_genes: int
    positions: tuple[Integers, ...]
    candidates: Integers
    candidate_rows: Integers
    covariates: Floats

    @cached_property
    def rows(self) -> Integers:
        """(channels, genes): each channel's row of a gene, or -1."""
        rows = np.full((len(self.positions), self.n_genes), -1, np.int32)
        for own, genes in zip(rows, self.positions, strict=True):
            own[genes] = np.arange(len(genes))
        return rows

    @classmethod
    def of(cls, n_genes: int, positions: Sequence[Integers], covariates: Floats | None = None) -> Self:
        candidates = np.sort(positions[0])
        candidate_rows = np.empty((len(positions), len(candidates)), np.int32)
        for channel, genes in enumerate(positions):
            row_of_gene = np.full(n_genes, -1, np.int32)
            row_of_gene[genes] = np.arange(len(genes))
            candidate_rows[channel] = row_of_gene[candidates]
        return cls(
            n_genes,
            tuple(_read_only(genes, np.uint32) for genes in positions),
            candidates,
            candidate_rows,
            _read_only(np.empty((0, n_genes)) if covariates is None else covariates, np.float64),
        )


@dataclass(frozen=True)
class Chunk:
    """The log2 measurements of some samples: per channel (samples, rows), NaN where missing.

    runs: what the sheet says of each sample. Plain arrays have none.
    counting: for each channel of counts.
    """

    layout: Layout
    values: tuple[Floats, ...]
    runs: Sequence[Sequence[Run]] = ()
    counting: Mapping[int, Counting] = field(default_factory=dict)

    @classmethod
    def of(cls, layout: Layout, values: Iterable[Floats]) -> Self:
        return cls(layout, tuple(_read_only(matrix, np.float64) for matrix in values))

    def __len__(self) -> int:
        return len(self.values[0])

    def take(self, samples: slice | Integers) -> Self:
        runs = [self.runs[sample] for sample in np.arange(len(self))[samples]] if self.runs else ()
        return replace(self.with_values(matrix[samples] for matrix in self.values), runs=runs)

    def with_values(self, values: Iterable[Floats]) -> Self:
        return replace(self, values=tuple(_read_only(matrix, np.float64) for matrix in values))

    def each_run(self) -> Iterator[tuple[int, Run]]:
        """With the row of its sample."""
        return ((row, run) for row, runs in enumerate(self.runs) for run in runs)

    @cached_property
    def replicates(self) -> Floats:
        """(samples, channels): the number of columns."""
        counts = np.zeros((len(self), len(self.values)))
        for row, run in self.each_run():
            counts[row, run.channel] += run.replicates
        return counts

    @cached_property
    def log2_libraries(self) -> Floats:
        """(samples, channels): the mean of the runs', and NaN where there are no counts."""
        totals = np.zeros(self.replicates.shape)
        for row, run in self.each_run():
            totals[row, run.channel] += run.replicates * run.log2_library
        return totals / np.where(self.replicates > 0, self.replicates, np.nan)

    def counts(self, channel: int) -> Floats:
        """(samples, rows): the reads in a typical column of each sample, and 0 where it has none."""
        pseudocount, log2_kilobases = self.counting[channel]
        log2_sizes = self.log2_libraries[:, [channel]] + log2_kilobases[self.layout.positions[channel]]
        return np.fmax(np.exp2(self.values[channel] + log2_sizes) - pseudocount, 0)

    def aligned(self) -> Floats:
        """The same values as one (samples, channels, genes) array."""
        dense = np.full((len(self), len(self.values), self.layout.n_genes), np.nan)
        for channel, (matrix, genes) in enumerate(zip(self.values, self.layout.positions, strict=True)):
            dense[:, channel, genes] = matrix
        return dense

    def only(self, keep: Booleans) -> Self:
        """The chunk with all else missing. `keep` is (channels, genes)."""
        rows = zip(self.values, keep, self.layout.positions, strict=True)
        return self.with_values(np.where(kept[genes], matrix, np.nan) for matrix, kept, genes in rows)


@dataclass(frozen=True)
class Fit:
    """The fits of some samples. A term that a sample lacks is NaN, with zero covariance.

    terms: the name of each term, the same for all samples.
    model, status, flags, n_anchors: (samples,).
    fit_statistic, fit_df: (samples,), the chi-square test of fit, NaN where there is none.
    estimate, se: (samples, terms), as reported.
    working, covariance: (samples, terms) and (samples, terms, terms), as used for levels.
    """

    terms: tuple[Term, ...]
    model: Texts
    status: Texts
    flags: Integers
    n_anchors: Integers
    fit_statistic: Floats
    fit_df: Floats
    estimate: Floats
    se: Floats
    working: Floats
    covariance: Floats

    @classmethod
    def blank(cls, model: str, n_samples: int, terms: tuple[Term, ...]) -> Self:
        n_terms = len(terms)
        return cls(
            terms=terms,
            model=np.array([model] * n_samples, object),
            status=np.array(["too_few_genes"] * n_samples, object),
            flags=np.zeros(n_samples, np.int64),
            n_anchors=np.zeros(n_samples, np.int64),
            fit_statistic=np.full(n_samples, np.nan),
            fit_df=np.full(n_samples, np.nan),
            estimate=np.full((n_samples, n_terms), np.nan),
            se=np.full((n_samples, n_terms), np.nan),
            working=np.full((n_samples, n_terms), np.nan),
            covariance=np.zeros((n_samples, n_terms, n_terms)),
        )

    @classmethod
    def concatenate(cls, fits: Sequence[Self]) -> Self:
        arrays = [fit.arrays() for fit in fits]
        return cls(
            fits[0].terms, **{name: np.concatenate([own[name] for own in arrays]) for name in arrays[0]}
        )

    def __len__(self) -> int:
        return len(self.status)

    @property
    def ok(self) -> Booleans:
        return np.asarray(self.status == "ok")

    def take(self, samples: slice | Integers) -> Self:
        return type(self)(self.terms, **{name: array[samples] for name, array in self.arrays().items()})

    def only(self, terms: tuple[Term, ...]) -> Self:
        """The fits with just these of their terms."""
        places = [self.terms.index(term) for term in terms]
        numbers = {name: getattr(self, name)[:, places] for name in ("estimate", "se", "working")}
        return replace(self, terms=terms, covariance=self.covariance[:, places][:, :, places], **numbers)

    def with_terms(self, terms: tuple[Term, ...], values: Floats) -> Self:
        """The fits with further terms (samples, terms), which have no standard errors."""
        added = (0, len(terms))
        return replace(
            self,
            terms=self.terms + terms,
            estimate=np.hstack([self.estimate, values]),
            se=np.hstack([self.se, np.full_like(values, np.nan)]),
            working=np.hstack([self.working, values]),
            covariance=np.pad(self.covariance, [(0, 0), added, added]),
        )

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The fields that have an entry for each sample."""
        return {one.name: getattr(self, one.name) for one in fields(self) if one.name != "terms"}

    def positions(self, *names: str) -> Integers:
        """Where the terms of these names lie, in the order of the names and then of the channels."""
        return np.array([place for name in names for place in self._places.get(name, ())], np.int64)

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places: dict[str, list[int]] = {}
        for place, term in enumerate(self.terms):
            places.setdefault(term.term, []).append(place)
        return places

    def named(self, *names: str) -> Floats:
        """The working values of those terms: for a term that every channel has, (samples, channels)."""
        return np.ascontiguousarray(self.working[:, self.positions(*names)])

    @property
    def intercept(self) -> Floats:
        return self.named("intercept")

    @property
    def slope(self) -> Floats:
        return self.named("slope")

    @property
    def variance(self) -> Floats:
        return self.named("variance")


@dataclass(frozen=True)
class Levels:
    """Calibrated levels.

    level, se: (samples, genes), NaN where there is none.
    pattern: (samples, genes), an index into `masks`; 0 where there is no level.
    masks: (patterns,), bit k set if channel k saw the gene.
    relative_se: the error for comparing samples within a gene, where the model knows it.
    """

    level: Floats
    se: Floats
    pattern: Integers
    masks: Integers
    relative_se: Floats | None = None


def pattern_label(channels: Sequence[Channel], mask: int) -> str:
    """The platforms of a pattern, in alphabetical order, such as `microarray+rnaseq`."""
    return "+".join(sorted({channel.platform for bit, channel in enumerate(channels) if mask >> bit & 1}))


def _read_only(array: NDArray[Any], dtype: type) -> NDArray[Any]:
    # Numba compiles anew for every mix of writable and read-only arrays; this gives it one.
    view: NDArray[Any] = np.ascontiguousarray(array, dtype).view()
    view.flags.writeable = False
    return view
