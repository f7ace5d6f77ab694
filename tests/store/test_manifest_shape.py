import json
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from fastcal.store.manifest_shape import is_well_formed, json_schema

FORMATS = Path(__file__).with_name("formats")


def manifest_of(result):
    return json.loads((FORMATS / result / "manifest.json").read_text())


def test_the_published_schema_is_the_one_that_the_definition_gives():
    published = json.loads((Path(__file__).parents[2] / "data_schemas/manifest.json").read_text())
    assert published == json.loads(json.dumps(json_schema())), "See fastcal/store/manifest_shape.py."


@pytest.mark.parametrize(
    ("result", "keys", "value"),
    [
        ("v1/linear", ["precision"], "single"),
        ("v1/linear", ["design", "relative"], []),
        ("v1/linear", ["format_version"], 2),
        ("v1/linear", ["format_version"], True),
        ("v2/cohort", ["design", "ratio_spread"], float("nan")),
        ("v3/batches", ["design", "batch"], 3),
        ("v2/cohort", ["n_genes"], 2**63),
        ("v2/cohort", ["n_genes"], True),
        ("v2/cohort", ["pooling"], "caf\udce9"),
        ("v2/cohort", ["values"], ["se"]),
        ("v2/cohort", ["gene_parameters"], False),
    ],
    ids=ascii,
)
def test_a_field_that_its_format_cannot_have_is_refused(result, keys, value):
    manifest = manifest_of(result)
    assert is_well_formed(manifest)
    reduce(getitem, keys[:-1], manifest)[keys[-1]] = value
    assert not is_well_formed(manifest)


def test_a_path_need_not_be_utf_8():
    other_inputs = [{"path": "caf\udce9", "relative_path": None}]
    assert is_well_formed(manifest_of("v2/linear") | {"other_inputs": other_inputs})
