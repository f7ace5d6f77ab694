"""A result at a glance, for a notebook. It reads only the small tables, so it is quick at any size."""

from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

import pyarrow.compute as pc

from fastcal.core.errors import examples
from fastcal.engine.analysis import Analysis
from fastcal.store import schemas

# Jupyter would typeset a user's text between dollar signs, except inside these classes.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


def as_html(analysis: Analysis) -> str:
    stored = analysis.stored
    headline = (
        f"{len(stored.calibrated):,} of {len(stored.samples):,} samples calibrated with the "
        f"{analysis.design.model} model; {len(stored.genes):,} genes; in {stored.folder or 'memory'}."
    )
    header = ("platform", "genes", "samples", "unit", "median slope")
    return (
        f'<div class="{_NO_MATHS}"><p><b>fastcal.Result</b>: {escape(headline)}</p>'
        f"<table><thead>{_row('th', header)}</thead>"
        f"<tbody>{''.join(_row('td', cells) for cells in _platforms(analysis))}</tbody></table>"
        f"<ul>{''.join(f'<li>{escape(remark)}</li>' for remark in _remarks(analysis))}</ul>"
        "<p>For the checks and advice, see <code>print(result.summary())</code> and "
        "<code>result.report(path)</code>.</p></div>"
    )


def _platforms(analysis: Analysis) -> Iterable[Sequence[str]]:
    parameters = analysis.stored.table("parameters")
    for entry in analysis.stored.manifest["inputs"]:
        name = entry["platform"]
        slopes = parameters.filter(pc.field("platform") == name)["slope"]
        (median,) = pc.quantile(slopes, 0.5).to_pylist()
        yield (
            f"{name} (reference)" if name == analysis.reference else name,
            f"{entry['n_genes']:,}",
            f"{entry['n_samples']:,}",
            entry["unit"],
            "" if median is None else f"{median:.2f}",
        )


def _remarks(analysis: Analysis) -> Iterable[str]:
    samples = analysis.stored.table("samples")
    statuses = Counter(status for status in analysis.stored.statuses if status != "ok")
    if statuses:
        yield f"Samples without levels: {_counts(statuses)}."
    if flags := Counter(pc.list_flatten(samples["flags"]).to_pylist()):
        yield f"Flagged samples: {_counts(flags)}."
    if described := [name for name in samples.column_names if name not in schemas.SAMPLES.names]:
        yield f"Columns of the sample sheet: {examples(described, 10)}."
    for note in analysis.stored.manifest["notes"]:
        if note["warning"]:
            yield f"Warning about {note['platform'] or 'the inputs'}: {note['message']}"


def _counts(counts: Counter[str]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())


def _row(tag: str, cells: Sequence[str]) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
