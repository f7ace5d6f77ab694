"""The result's tables. `data_schemas/` describes the same for other programs."""

from collections.abc import Sequence
from typing import Literal

import pyarrow as pa

FORMAT = "fastcal result"
FORMAT_VERSION = 3

Precision = Literal["double", "single"]
NUMBERS = {"double": pa.float64(), "single": pa.float32()}

_TEXT, _NUMBER = pa.string(), pa.float64()


def _required(name: str, kind: pa.DataType) -> pa.Field:
    return pa.field(name, kind, nullable=False)


SAMPLES = pa.schema(
    [
        _required("sample", _TEXT),
        _required("model", _TEXT),
        _required("status", _TEXT),
        _required("flags", pa.list_(_TEXT)),
        _required("n_anchors", pa.int64()),
        _required("n_genes", pa.int64()),
        ("fit_statistic", _NUMBER),
        ("fit_df", pa.int64()),
        ("fit_p_value", _NUMBER),
    ]
)

PARAMETERS = pa.schema(
    [
        _required("sample", _TEXT),
        _required("platform", _TEXT),
        *((name, _NUMBER) for name in ("intercept", "slope", "variance")),
        *((name, _NUMBER) for name in ("intercept_se", "slope_se", "variance_se", "scaled_variance")),
        ("site", _TEXT),
        *((name, _NUMBER) for name in ("shared_variance", "shared_variance_se", "floor")),
    ]
)

TERMS = pa.schema(
    [
        _required("sample", _TEXT),
        ("platform", _TEXT),
        ("site", _TEXT),
        _required("term", _TEXT),
        *(_required(name, _NUMBER) for name in ("estimate", "se", "working")),
        _required("covariance", pa.list_(_NUMBER)),
    ]
)

POOLED = TERMS.remove(0)

# What users read of gene_parameters. The columns after these only serve to apply the calibration again.
GENE_COLUMNS = (
    "gene",
    "platform",
    "n_samples",
    "offset",
    "slope",
    "variance",
    "reliability",
    "flags",
    "site",
    "agreement",
)
BATCH_COLUMNS = ("gene", "platform", "site", "batch", "n_repeats", "offset", "se", "flags")


def calibrated(values: Sequence[str], precision: Precision) -> pa.Schema:
    """Values that format 1 did not have come last, so that its columns keep their places."""
    numbers = [_required(name, NUMBERS[precision]) for name in values]
    platforms = _required("platforms", pa.dictionary(pa.int32(), _TEXT))
    return pa.schema(
        [_required("sample", _TEXT), _required("gene", _TEXT), *numbers[:2], platforms, *numbers[2:]]
    )
