"""Plates, lots and studies with no sample in common. Each study holds its own targets."""

import pytest

from bench.studies import batches

QUICK = {"plates", "bridge_in_its_own_batch"}


@pytest.mark.parametrize(
    "study",
    [
        pytest.param(one, id=one.name, marks=[pytest.mark.slow] * (one.name not in QUICK))
        for one in batches.STUDIES
        if one.targets
    ],
)
def test_batches_are_joined_within_their_targets(request, study):
    data = request.getfixturevalue("shared") / "data" if study.needs_data else None
    assert study.misses(study(data=data)) == {}
