"""Fits as the tables `samples`, `parameters` and `terms`, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastcal.core.arrow import from_list, from_numpy, from_texts, to_numpy
from fastcal.core.arrow import nullable as nullable
from fastcal.core.chunk import Channel, Fit, Flag, Floats, Integers, Term
from fastcal.store import schemas


@dataclass(frozen=True)
class Naming:
    """The names behind a fit's numbers. `sources` has each channel's source of shared error."""

    channels: Sequence[Channel]
    sources: Sequence[str]


def detail_column(name: str) -> str:
    """The name in `samples` of a column of the sample sheet."""
    return f"sheet_{name}" if name in schemas.SAMPLES.names else name


def samples_table(
    samples: Sequence[str], fit: Fit, n_genes: Integers, details: Mapping[str, Sequence[str | None]]
) -> pa.Table:
    p_value = np.full(len(fit), np.nan)
    if not np.isnan(fit.fit_df).all():
        from scipy.special import chdtrc

        p_value = chdtrc(fit.fit_df, fit.fit_statistic)
    columns = [*map(from_texts, (samples, fit.model, fit.status))]
    # Lists are slow to convert, and few samples' flags differ.
    distinct, places = np.unique(fit.flags, return_inverse=True)
    columns.append(from_list(map(list, Flag.names(distinct)), pa.list_(pa.string())).take(from_numpy(places)))
    columns += [from_numpy(counts.astype(np.int64)) for counts in (fit.n_anchors, n_genes)]
    columns += [nullable(fit.fit_statistic), nullable(fit.fit_df).cast(pa.int64()), nullable(p_value)]
    table = pa.table(columns, schema=schemas.SAMPLES)
    for name, values in details.items():
        table = table.append_column(detail_column(name), from_texts(values))
    return table


def parameters_table(samples: Sequence[str], fit: Fit, naming: Naming) -> pa.Table:
    places = {term: place for place, term in enumerate(fit.terms)}

    def pick(values: Floats, name: str) -> Floats:
        shared = name == "shared_variance"
        terms = [
            Term(name, source) if shared else Term(name, *channel)
            for channel, source in zip(naming.channels, naming.sources, strict=True)
        ]
        return np.stack(
            [values[:, places[term]] if term in places else np.full(len(fit), np.nan) for term in terms],
            axis=1,
        ).ravel()

    numbers = {
        name: pick(fit.estimate, name)
        for name in ("intercept", "slope", "variance", "shared_variance", "floor")
    }
    numbers |= {
        f"{name}_se": pick(fit.se, name) for name in ("intercept", "slope", "variance", "shared_variance")
    }
    numbers["scaled_variance"] = numbers["variance"] / numbers["slope"] ** 2 + np.nan_to_num(
        numbers["shared_variance"]
    )
    columns = {
        "sample": from_texts(sample for sample in samples for _ in naming.channels),
        "platform": from_texts([channel.platform for channel in naming.channels] * len(samples)),
        "site": from_texts([channel.site for channel in naming.channels] * len(samples)),
    }
    return pa.table(
        columns | {name: nullable(values) for name, values in numbers.items()}, schema=schemas.PARAMETERS
    )


def terms_table(samples: Sequence[str], fit: Fit) -> pa.Table:
    """A row for each term that a sample has. Its covariance runs over that sample's rows, in order."""
    present = ~np.isnan(fit.estimate)
    sample, term = np.nonzero(present)
    offsets = np.concatenate([[0], np.cumsum(present.sum(axis=1)[sample])])
    covariance = fit.covariance[present[:, :, None] & present[:, None, :]]
    columns = {
        "sample": from_texts(samples).take(from_numpy(sample)),
        **{
            name: from_texts(getattr(one, name) for one in fit.terms).take(from_numpy(term))
            for name in Term._fields
        },
        **{name: from_numpy(getattr(fit, name)[present]) for name in ("estimate", "se", "working")},
        "covariance": pa.ListArray.from_arrays(from_numpy(offsets.astype(np.int32)), from_numpy(covariance)),
    }
    return pa.table(columns, schema=schemas.TERMS)


def fit_from_tables(samples: pa.Table, table: pa.Table, terms: tuple[Term, ...]) -> Fit:
    """The fits of `samples`, from rows of a terms table. Terms that are not in `terms` are left out.

    If the table has no covariances, those of the fits have no rows or columns.
    """
    fit = Fit.blank("linear", len(samples), (*terms, Term("left out")))
    fit.model[:], fit.status[:] = samples["model"].to_pylist(), samples["status"].to_pylist()
    fit.flags[:] = [Flag.bits(names) for names in samples["flags"].to_pylist()]
    table = table.filter(pc.is_in(table["sample"], samples["sample"].combine_chunks()))
    sample = to_numpy(pc.index_in(table["sample"], samples["sample"].combine_chunks()))
    places = {term: place for place, term in enumerate(terms)}
    names = zip(*(table[name].to_pylist() for name in Term._fields), strict=True)
    term = np.array([places.get(name, len(terms)) for name in names], np.int64)  # type: ignore[call-overload]
    for name in ("estimate", "se", "working"):
        getattr(fit, name)[sample, term] = to_numpy(table[name])
    covariance = np.empty((len(samples), 0, 0))
    if "covariance" in table.column_names:
        _place_covariances(table["covariance"], sample, term, fit.covariance)
        covariance = fit.covariance[:, :-1, :-1]
    return Fit(
        terms,
        fit.model,
        fit.status,
        fit.flags,
        to_numpy(samples["n_anchors"]),
        to_numpy(samples["fit_statistic"]),
        to_numpy(samples["fit_df"].cast(pa.float64())),
        fit.estimate[:, :-1],
        fit.se[:, :-1],
        fit.working[:, :-1],
        covariance,
    )


def _place_covariances(lists: pa.ChunkedArray, sample: Integers, term: Integers, out: Floats) -> None:
    """Each row's list runs over the rows of its `sample`."""
    sizes, rows = to_numpy(pc.list_value_length(lists)), np.arange(len(lists))
    row = np.repeat(rows, sizes)
    first_row = np.maximum.accumulate(np.where(np.diff(sample, prepend=-1) != 0, rows, 0))
    other = first_row[row] + np.arange(len(row)) - (np.cumsum(sizes) - sizes)[row]
    out[sample[row], term[row], term[other]] = to_numpy(pc.list_flatten(lists))


def pooled_table(pooled: Fit) -> pa.Table:
    return terms_table([""], pooled).drop_columns("sample")


def pooled_from_table(table: pa.Table, terms: tuple[Term, ...]) -> Fit:
    blank = Fit.blank("linear", 1, ())
    blank.status[0] = "ok"
    samples = samples_table([""], blank, np.zeros(1, np.int64), {})
    return fit_from_tables(samples, table.append_column("sample", from_texts([""] * len(table))), terms)
