"""A result's samples as one of its platforms would have read them, a chunk at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from threading import Lock
from typing import TypeVar

import numpy as np
import polars as pl

from fastcal.core.chunk import Booleans, Chunk, Floats, Integers
from fastcal.core.errors import InputError, examples
from fastcal.core.notes import announce, listed, log
from fastcal.core.progress import stage, track
from fastcal.core.threads import ordered_map
from fastcal.engine.analysis import Analysis
from fastcal.statistics.summaries import evenly_spaced
from fastcal.translation import predictor
from fastcal.translation.alike import with_alike
from fastcal.translation.batches import Widening, batch_widening
from fastcal.translation.genes import places_of
from fastcal.translation.predictor import (
    FEW_GENES,
    LEAST_BRIDGE,
    Accuracy,
    Matrix,
    Prediction,
    Predictor,
    columns_or_nan,
)

Outcome = TypeVar("Outcome")
Sources = tuple[str, ...]

# These give a gene's spread within 3%, and more would only cost reading.
_MOST_FOR_SPREADS = 500
# With no source there are only means to learn, and these give them within a tenth of the spread.
_MOST_FOR_MEANS = 100


@dataclass(frozen=True)
class _View:
    """Some platforms of one result as a single table of named genes: their mean, each less its `origins`."""

    analysis: Analysis
    rows: dict[str, Integers]
    origins: dict[str, Floats] | None = None

    @classmethod
    def of(cls, analysis: Analysis, platforms: Sources, genes: Sequence[str]) -> "_View":
        return cls(analysis, {name: places_of(genes, _genes_of(analysis, name)) for name in platforms})

    def read(self, chunk: Chunk) -> Matrix:
        tables = []
        for name, rows in self.rows.items():
            sites = [chunk.values[at] for at in np.flatnonzero(self.analysis.channels_of(name))]
            table = columns_or_nan(_mean(sites), rows)
            tables.append(table - self.origins[name] if self.origins else table)
        return _mean(tables) if tables else np.empty((len(chunk), 0))

    def blocks(self, samples: Sequence[int]) -> Iterator[Matrix]:
        return (self.read(_chunk(self.analysis, some)) for some in self.analysis.dataset.in_chunks(samples))


@dataclass(frozen=True)
class _Route:
    """From one set of platforms to the target. `view` reads them in the samples to be translated."""

    view: _View
    predictor: Predictor
    accuracy: Accuracy
    widening: Widening | None


@dataclass(frozen=True)
class Translated:
    """Some samples on the target's genes.

    level, measured: (samples, genes). A level is NaN where it can be neither read nor predicted.
    predictions: each with its predictor, and the rows that it is for.
    """

    level: Matrix
    measured: Booleans
    predictions: list[tuple[Predictor, Prediction, Integers]]

    def standard_errors(self) -> Floats:
        se = np.full(self.level.shape, np.nan)
        for fitted, found, rows in self.predictions:
            se[rows] = fitted.standard_errors(found)
        se[self.measured] = 0
        return se


class Translation:
    """The samples of `analysis` on the platform `target`, by what the samples of `bridge` teach.

    `alike` is (samples of `bridge`, terms), of the formula apart from which they were said to be alike.
    """

    def __init__(self, analysis: Analysis, bridge: Analysis, target: str, alike: Floats | None) -> None:
        bridge.channels_of(target)
        self.analysis, self.target, self._bridge, self._alike = analysis, target, bridge, alike
        self.genes = [bridge.dataset.genes[gene] for gene in np.sort(bridge.dataset.platforms[target].genes)]
        self._measured = _View.of(analysis, (target,) * (target in analysis.platforms), self.genes)
        self._has = {name: _samples_on(bridge, name) for name in bridge.platforms}

        has = {name: _samples_on(analysis, name) for name in analysis.platforms}
        samples = range(len(analysis.stored.samples))
        own = [tuple(name for name in has if name != target and has[name][sample]) for sample in samples]
        best = {platforms: self._best_sources(platforms) for platforms in dict.fromkeys(own)}
        self._sources = [best[platforms] for platforms in own]
        with stage("Learning from the bridge"):
            routes = {sources: self._fit(sources) for sources in dict.fromkeys(best.values()) if sources}
        self._routes = {sources: route for sources, route in routes.items() if route}
        self._lock = Lock()

        lacking = [sample for sample in samples if target not in has or not has[target][sample]]
        if lacking and not any(self._sources[sample] in self._routes for sample in lacking):
            raise InputError(self._too_small({name for sample in lacking for name in own[sample]}))

    def accuracy(self) -> pl.DataFrame:
        """A row for each gene and each set of platforms that it is predicted from."""
        schema = {"gene": pl.String, "source": pl.String, "n_bridge": pl.Int64, "on_source": pl.Boolean}
        schema |= {"rmse": pl.Float64, "r_squared": pl.Float64}
        tables = [pl.DataFrame(schema=schema)]
        for sources, route in self._routes.items():
            found, label = route.accuracy, ["+".join(sources)] * len(self.genes)
            columns = [self.genes, label, found.n_bridge, found.has_own, found.rmse, found.r_squared]
            tables.append(pl.DataFrame(columns, schema, orient="col", nan_to_null=True))
        return pl.concat(tables)

    def map(self, use: Callable[[Translated], Outcome], threads: int | None) -> Iterator[Outcome]:
        """What `use` makes of each chunk of samples in turn. At the end it warns of the doubtful ones."""

        def work(samples: Sequence[int]) -> tuple[Outcome, list[tuple[str, int]]]:
            translated, doubts = self._translate(samples)
            return use(translated), doubts

        names, dataset = self.analysis.stored.samples, self.analysis.dataset
        done, doubts = ordered_map(work, dataset.in_chunks(range(len(names))), threads), []
        for outcome, own in track(done, "Translating", len(names), each=dataset.chunk_size):
            doubts += own
            yield outcome
        for kind, text in {
            "no_bridge": f"Samples left empty, as too few others join their platforms to {self.target}",
            "few_genes": "Samples with under half of the genes to predict from, and so with wide errors",
            "gaps": f"Samples whose gaps on {self.target} get the gene's mean, with its spread as the error",
        }.items():
            announce(listed(kind, (names[at] for why, at in doubts if why == kind), text, warning=True))

    def _translate(self, samples: Sequence[int]) -> tuple[Translated, list[tuple[str, int]]]:
        chunk = _chunk(self.analysis, samples)
        level = (
            self._measured.read(chunk)
            if self._measured.rows
            else np.full((len(chunk), len(self.genes)), np.nan)
        )
        measured, predictions, doubts = ~np.isnan(level), [], []
        groups: dict[Sources, list[int]] = {}
        for row in np.flatnonzero(~measured.all(axis=1)).tolist():
            if (sources := self._sources[samples[row]]) in self._routes or measured[row].any():
                groups.setdefault(sources if sources in self._routes else (), []).append(row)
            else:
                doubts.append(("no_bridge", samples[row]))
        for sources, listed_rows in groups.items():
            with self._lock:
                route = self._routes[sources] if sources else self._gap_route
            if route is None:
                continue
            rows = np.array(listed_rows)
            source = route.view.read(chunk.take(rows)).astype(route.predictor.mean.dtype, copy=False)
            found = route.predictor.predict(source)
            if route.widening:
                factor = route.widening([samples[row] for row in rows])
                found = replace(found, widening=np.where(found.has_own, factor, 1))
            level[rows] = np.where(measured[rows], level[rows], found.level)
            predictions.append((route.predictor, found, rows))
            doubtful = rows[found.lost > FEW_GENES] if sources else rows
            doubts += [("few_genes" if sources else "gaps", samples[row]) for row in doubtful]
        return Translated(level, measured, predictions), doubts

    @cached_property
    def _gap_route(self) -> _Route | None:
        """For a sample that has only the target: a translation from nothing."""
        return self._fit(())

    def _best_sources(self, platforms: Sources) -> Sources:
        """As many of a sample's platforms as keep half of the bridge that the best of them has alone."""
        sizes = {
            subset: int(self._on_all((*subset, self.target)).sum())
            for count in range(1, len(platforms) + 1)
            for subset in combinations(platforms, count)
        }
        least = max(LEAST_BRIDGE, max(sizes.values(), default=0) / 2)
        enough = [subset for subset in sizes if sizes[subset] >= least]
        return max(enough, key=lambda subset: (len(subset), sizes[subset]), default=())

    def _fit(self, sources: Sources) -> _Route | None:
        bridge, genes = self._bridge, self._source_genes(sources)
        on_source, on_target = self._on_all(sources), self._has[self.target]
        widest = max(len(genes), len(self.genes))
        most = predictor.most_bridge(widest) if sources else _MOST_FOR_MEANS
        chosen = evenly_spaced(np.flatnonzero(on_source & on_target).tolist(), most)
        source, target = _View.of(bridge, sources, genes), _View.of(bridge, (self.target,), self.genes)
        view = _View.of(self.analysis, sources, genes)
        if len(sources) > 1:
            # Each platform has its own offsets, which must not come and go with its missing values.
            some = _chunk(bridge, evenly_spaced(chosen, bridge.dataset.chunk_size))
            origins = {
                name: predictor.column_means(_View(bridge, {name: rows}).read(some))
                for name, rows in source.rows.items()
            }
            source, view = (_View(one.analysis, one.rows, origins) for one in (source, view))

        dtype, count = predictor.precision_for(len(chosen), widest), 0
        x, y = (np.empty((len(chosen), len(names)), dtype) for names in (genes, self.genes))
        for samples in bridge.dataset.in_chunks(chosen):
            own_x, own_y = source.read(chunk := _chunk(bridge, samples)), target.read(chunk)
            # A column without a value joins nothing.
            kept = ~np.isnan(own_y).all(axis=1) & (~np.isnan(own_x).all(axis=1) | (not sources))
            rows = slice(count, count := count + int(kept.sum()))
            x[rows], y[rows] = own_x[kept], own_y[kept]
        if count < LEAST_BRIDGE:
            return None
        others = (
            one.blocks(evenly_spaced(np.setdiff1d(np.flatnonzero(on), chosen).tolist(), _MOST_FOR_SPREADS))
            for one, on in ((source, on_source & bool(sources)), (target, on_target))
        )
        place = {gene: at for at, gene in enumerate(genes)}
        own = np.array([place.get(gene, -1) for gene in self.genes])
        fitted, accuracy = predictor.fit(x[:count], y[:count], own, *others)
        del x, y
        widening = batch_widening(self.analysis, bridge, chosen, (*sources, self.target), self.genes, fitted)
        return _Route(view, self._with_alike(fitted, source, target), accuracy, widening)

    def _with_alike(self, fitted: Predictor, source: _View, target: _View) -> Predictor:
        if self._alike is None or not source.rows:
            return fitted
        is_described = ~np.isnan(self._alike).any(axis=1)
        on_source, on_target = self._on_all(tuple(source.rows)), self._has[self.target]
        # The bridge may be of controls, so it stands for the target only where that has no others.
        only_target = on_target & ~on_source & is_described
        sets = on_source & ~on_target, only_target if only_target.any() else on_target
        first, second = (evenly_spaced(np.flatnonzero(own & is_described), _MOST_FOR_SPREADS) for own in sets)
        if not (first and second):
            return fitted
        translated = np.vstack([fitted.predict(block).level for block in source.blocks(first)])
        measured = np.vstack(list(target.blocks(second)))
        return with_alike(fitted, translated, measured, self._alike[first + second])

    def _source_genes(self, sources: Sources) -> list[str]:
        """Those of the bridge that the samples' tables have too, so that the errors are theirs."""
        genes: dict[str, None] = {}
        for name in sources:
            known = _genes_of(self._bridge, name)
            has = places_of(known, _genes_of(self.analysis, name)) >= 0
            genes |= dict.fromkeys(gene for gene, kept in zip(known, has, strict=True) if kept)
            if not has.any():
                raise InputError(
                    f"These samples have none of the bridge's genes on {name}, such as {examples(known)}. "
                    "Use the same kind of identifier."
                )
            if has.mean() < FEW_GENES:
                log.warning(
                    f"These samples have only {has.sum():,} of the bridge's {len(known):,} genes on {name}. "
                    "The translation learns from those alone, and its errors allow for that."
                )
        return list(genes)

    def _on_all(self, platforms: Sources) -> Booleans:
        on_all = np.ones(len(self._bridge.stored.samples), bool)
        for name in platforms:
            on_all &= self._has[name]
        return on_all

    def _too_small(self, platforms: set[str]) -> str:
        sizes = (f"{self._on_all((name, self.target)).sum()} on {name}" for name in sorted(platforms))
        return (
            f"The bridge is too small to learn from: translating needs {LEAST_BRIDGE} samples with values "
            f"on both platforms, and of those on {self.target} there are {' and '.join(sizes) or 'none'}. "
            "Measure more on both, or take the calibrated levels with `result.export()`."
        )


def _chunk(analysis: Analysis, samples: Sequence[int]) -> Chunk:
    return analysis.model.without_batch_offsets(analysis.dataset.chunk(samples))


def _genes_of(analysis: Analysis, platform: str) -> list[str]:
    return [analysis.dataset.genes[gene] for gene in analysis.dataset.platforms[platform].genes.tolist()]


def _samples_on(analysis: Analysis, platform: str) -> Booleans:
    samples = [column.sample for column in analysis.dataset.platforms[platform].columns]
    return np.isin(np.arange(len(analysis.stored.samples)), samples)


def _mean(tables: Sequence[Matrix]) -> Matrix:
    """Of the values present."""
    if len(tables) == 1:
        return tables[0]
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(tables, axis=0) / (~np.isnan(tables)).sum(axis=0))
