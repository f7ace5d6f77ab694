import pytest

from bench.studies import translation


@pytest.mark.slow
@pytest.mark.parametrize(
    "study",
    [
        translation.genes_off_the_array,
        translation.signatures,
        translation.classifier,
        translation.hidden_values,
    ],
    ids=lambda study: study.name,
)
def test_the_study_meets_its_targets(shared, study):
    assert study.misses(study(data=shared / "data")) == {}
