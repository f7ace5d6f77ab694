"""The one definition of the manifest. Its check and `data_schemas/manifest.json` both come from it.

A format is a subclass of the one before, with a line for each field that it adds. A field with a default may
be absent. After a change, run `python -m fastcal.store.manifest_shape > data_schemas/manifest.json`.
"""

import json
import re
from typing import Annotated, Any, Literal

import msgspec
from msgspec import UNSET, Meta, Struct, UnsetType

from fastcal.store.schemas import Precision

OWN_FILES = re.compile(
    r"(samples|parameters|terms|pooled|genes|(gene|batch)_parameters)\.parquet|calibrated/part-\d{6,12}\.parquet"
    r"|inputs/(covariates|\d{1,6}/(rows|columns|tmm|values-\d{5,12}))\.parquet"
)

# The bounds keep out NaN, infinity and what NumPy's integers cannot hold.
Count = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Number = Annotated[float, Meta(ge=-1e19, le=1e19)]
Checksum = Annotated[str, Meta(pattern="^xxh3:[0-9a-f]{32}$")]


def about(text: str) -> Meta:
    return Meta(description=text)


class File(Struct):
    path: str
    relative_path: str
    bytes: Count
    modified_ns: int
    fingerprint: str


class Tmm(Struct, forbid_unknown_fields=True):
    library_size: Number
    centre: Number


class NonDetects(Struct, forbid_unknown_fields=True):
    """For Ct: which values are no measurement."""

    raw: Annotated[bool, about("Whether 0 and less are non-detects, which they are not in delta Ct.")]
    last_cycle: Number | None


class Input(Struct, kw_only=True):
    """One platform. The n-th, from 0, belongs to the folder inputs/n."""

    platform: str
    format: str
    scales: Annotated[list[str], about("Of the table.")]
    unit: Annotated[str, about("What its values became.")]
    n_rows: Count
    n_genes: Count
    n_columns: Count
    n_samples: Count
    collapse: Literal["sum", "mean"]
    pseudocount: Number
    housekeeping: list[str]
    tmm: Tmm | None
    non_detects: NonDetects | UnsetType = UNSET
    kept: Annotated[bool, about("Whether the values are copied into inputs/.")]
    files: list[File]
    fingerprint: Annotated[str, about("Of the values and all choices about them.")]


class OtherInput(Struct):
    """Another file or result that the run read, such as the sample sheet. No output may replace it."""

    path: str
    relative_path: str | None


class Note(Struct, forbid_unknown_fields=True):
    """Something that was dropped, merged, renamed or assumed."""

    kind: Annotated[str, about("Stable, unlike message.")]
    count: Count
    message: str
    platform: str | None
    warning: bool


class Pool(Struct):
    """What pooled.parquet rests on."""

    n_donors: Count
    fingerprint: str


class Choice(Struct):
    """Why --model auto took the design's model."""

    reason: Literal["shared_samples", "options", "design", "few_anchors", "held_out", "stored"]
    n_shared: Annotated[Count, about("The samples on the weakest link between the platforms.")]
    options: Annotated[list[str], about("The options given that ruled out another model.")]
    rmse: Annotated[dict[str, float], about("Each model's error on held-out genes, if they were compared.")]


class Design1(Struct, kw_only=True, forbid_unknown_fields=True):
    channels: Annotated[list[tuple[str, str | None]], about("Platform and site, the reference's first.")]
    model: Annotated[str, about("A registered model. With --model auto, the one that was chosen.")]
    fit_range: tuple[Number, Number] | None
    shared_errors: list[list[str]]
    covariates: list[str]
    variance_ratio: Number | None
    ratio_spread: Annotated[Number, about("The variance of the ratio's logarithm.")]


class Design2(Design1, kw_only=True, forbid_unknown_fields=False):
    relative: Annotated[list[str], about("Platforms of log ratios or z-scores.")]
    counts: Annotated[list[str], about("Platforms of read counts without a pseudocount.")]


class Design3(Design2, kw_only=True):
    normalise: Annotated[
        Literal["auto", "typical", "housekeeping", "none"], about("Which part of a line is removed.")
    ]
    batch: Annotated[str | None, about("The sheet's column that names each run's batch.")]
    alike: Annotated[str | None, about("The formula apart from whose terms the batches are alike.")]
    housekeeping: Annotated[list[str], about("The genes that normalise takes the shift from.")]
    batches: Annotated[list[tuple[str, str | None, str | None]], about("Platform, site and name of each.")]


class Format1(Struct, kw_only=True, tag_field="format_version", tag=1, forbid_unknown_fields=True):
    format: Literal["fastcal result"]
    fastcal_version: str
    options: Annotated[dict[str, Any], about("The call, for people. fastcal goes by design and inputs.")]
    reference: Annotated[str, about("The platform that sets the scale. With --using, it may be no input.")]
    design: Design1
    pooling: Annotated[Literal["none", "fallback", "stored"], about("fallback is --pool, stored is --using.")]
    pool: Pool | None
    n_samples: Count
    n_genes: Count
    n_shared_genes: Annotated[Count, about("Genes that every platform lists.")]
    batch_size: Annotated[Count, about("Samples in a file of calibrated/.")]
    inputs: list[Input]
    notes: list[Note]
    files: Annotated[dict[str, Count], about("Every file of the result, with its size in bytes.")]
    complete: Annotated[bool, about("Absent from the plan of an unfinished run.")] = False


# Its checksum vouches for all of it, so a plan for workers may carry further keys.
class Format2(Format1, kw_only=True, tag=2, forbid_unknown_fields=False):
    design: Design2
    choice: Choice | None = None
    gene_parameters: Annotated[bool, about("Whether the result has gene_parameters.parquet.")]
    precision: Annotated[Precision, about("Of the numbers in calibrated/: float64 or float32.")]
    values: Annotated[tuple[str, ...], about("The columns of numbers in calibrated/.")] = ("level", "se")
    identity: Annotated[str, about("A hash of design, names, sheet and levels. Comparisons cite it.")] = ""
    other_inputs: list[OtherInput]
    checksums: Annotated[dict[str, Checksum], about("Every file of the result, with its 128-bit XXH3 hash.")]
    checksum: Annotated[Checksum, about("The same of this file, with the text of this value taken out.")]


class Format3(Format2, kw_only=True, tag=3):
    design: Design3
    batch_parameters: Annotated[bool, about("Whether the result has batch_parameters.parquet.")]


AnyFormat = Format1 | Format2 | Format3
_VALUES = (("level", "se"), ("level", "se", "relative_se"))


def is_well_formed(manifest: dict[str, Any]) -> bool:
    """Whether it has all that fastcal goes by. Format 1 has no checksum to vouch for that."""
    try:
        typed = msgspec.convert(manifest, AnyFormat)
    except (msgspec.ValidationError, UnicodeError):
        return False
    return getattr(typed, "values", _VALUES[0]) in _VALUES and _channels_agree(typed) and _files_agree(typed)


def _channels_agree(manifest: Format1) -> bool:
    channels = manifest.design.channels
    platforms = list(dict.fromkeys(platform for platform, _ in channels))
    return 0 < len(channels) == len(set(channels)) and platforms == [one.platform for one in manifest.inputs]


def _files_agree(manifest: Format1) -> bool:
    # It lists what is read and what overwriting deletes, so it must not reach out of its folder.
    if manifest.batch_size < 1 or not all(map(OWN_FILES.fullmatch, manifest.files)):
        return False
    if not manifest.complete:
        return True
    n_parts = sum(name.startswith("calibrated/") for name in manifest.files)
    has_parts = n_parts == -(-manifest.n_samples // manifest.batch_size) > 0
    tables = ("gene_parameters", "batch_parameters")
    return has_parts and all(
        (f"{name}.parquet" in manifest.files) == getattr(manifest, name, False) for name in tables
    )


def json_schema() -> dict[str, Any]:
    """For other programs: the manifest of a finished result, which has no key that is not listed."""
    schema = msgspec.json.schema(AnyFormat)
    for record in schema["$defs"].values():
        record["additionalProperties"] = False
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "description": "manifest.json, which is written last and marks a result complete.",
        "properties": {"complete": {"const": True}},
        "required": ["complete"],
        **schema,
    }


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=1))
