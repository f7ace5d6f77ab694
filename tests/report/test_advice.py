import shlex

import numpy as np
import pytest
from scipy.stats import ttest_ind

import fastcal
from bench.studies.advice import held_out_error
from tests.cohorts import PLATFORMS, frames, measure, nested


def cohort(n_samples, n_genes=400):
    random = np.random.default_rng(0)
    truth = random.normal(0, 4, n_genes) + random.normal(0, 1, (n_samples, n_genes))
    return measure(random, truth, shared=0.9)


def with_floor():
    random = np.random.default_rng(0)
    truth = random.normal(0, 5, (2, 500))
    values = measure(random, truth)
    values[1] = np.logaddexp2(9, 9 + 0.75 * truth) + random.normal(0, 0.5, truth.shape)
    return values


def next_step(tables, **options):
    return fastcal.calibrate(tables, **options).summary().partition("Next step: ")[2]


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Calibrates, and pastes each printed command until there is none. Returns every run's result."""
    monkeypatch.chdir(tmp_path)

    def run(*options):
        commands, results = [["calibrate", *options, "--out", "first"]], []
        for command in commands:
            lines = cli(*command).out.splitlines()
            results.append(fastcal.load(command[-1]))
            pasted = [shlex.split(line)[1:] for line in lines if line.startswith("  fastcal calibrate ")]
            assert len(pasted) == sum(line.startswith("Next step") for line in lines) <= 1
            commands += pasted
            assert len(commands) <= 3
        return results

    return run


@pytest.fixture
def flags(write):
    """The options for some tables, under file names that a shell would split."""
    return lambda tables: [
        f"--{name}={write(own.write_csv(), f'my {name}.csv')}" for name, own in tables.items()
    ]


def models_of(results):
    return [result.manifest["design"]["model"] for result in results]


@pytest.mark.parametrize("options", [[], ["--pool", "--fit-range", "-6", "6"], ["--model=auto", "--pool"]])
def test_a_cohort_is_led_to_its_model_without_the_options_that_it_refuses(follow, flags, options):
    results = follow(*flags(frames(cohort(10))), *options)
    assert models_of(results) == ["linear", "cohort"]
    assert "chose the cohort model: the platforms share 10 samples" in results[1].summary()


def test_a_platform_of_several_files_is_pasted_whole(follow, flags, write):
    tables = frames(cohort(10))
    reads = tables.pop("rnaseq")
    halves = {"a.csv": reads[:, :6], "b.csv": reads.drop(reads.columns[1:6])}
    files = [f"--rnaseq={write(half.write_csv(), name)}" for name, half in halves.items()]
    assert follow(*flags(tables), *files)[1].manifest["inputs"][2]["n_samples"] == 10


@pytest.mark.parametrize("model", ["linear", "cohort"])
def test_log_ratios_are_declared_in_the_same_step(follow, flags, model):
    values = cohort(10)
    values[1] -= values[1].mean(axis=0)
    _, second = follow(*flags(frames(values)), f"--model={model}")
    assert second.manifest["design"]["relative"] == ["microarray"]


def test_a_floor_leads_to_the_flexible_model_and_never_to_a_fit_range(follow, flags):
    first, second = follow(*flags(frames(with_floor())))
    assert "fit_range" not in first.summary()
    assert "chose the flexible model: it predicts held-out genes better" in second.summary()


def test_a_few_sound_samples_get_no_step():
    assert not next_step(frames(cohort(4)))


def test_samples_without_levels_are_pooled_only_if_others_have_some(follow, flags):
    values = with_floor()
    values[0, 0, 3:] = np.nan
    _, second = follow(*flags(frames(values)))
    assert second.samples["status"].to_list() == ["ok", "ok"]
    values[0, 1, 3:] = np.nan
    step = next_step(frames(values))
    assert "qpcr has too few" in step and "pool" not in step


def test_the_cohort_model_is_not_advised_where_too_few_genes_would_have_it_refused():
    assert "qpcr has too few" in next_step(frames(nested(cohort(10), 5)))


def test_a_small_platform_is_blamed_for_the_anchors_that_it_cuts():
    values = cohort(3)
    small = values[1, :, :60] + np.random.default_rng(1).normal(size=(3, 60))
    summary = fastcal.calibrate(frames([*values, small], [*PLATFORMS, "chip"])).summary()
    assert "Without chip there would be 400 anchor genes, and not 60" in summary
    assert "Calibrate again without chip" in summary


def test_a_narrow_fit_range_is_dropped(follow, flags):
    first, second = follow(*flags(frames(cohort(3))), "--fit-range", "4", "20")
    assert "Without the fit range there would be 400 anchor genes" in first.summary()
    assert second.samples["n_anchors"].to_list() == [400] * 3


@pytest.mark.parametrize("model", ["linear", "cohort"])
@pytest.mark.parametrize("platform", [0, 2])
def test_a_platform_that_is_upside_down_is_named_before_any_other_step(platform, model):
    values = cohort(10)
    values[platform] = 15 - values[platform]
    assert next_step(frames(values), model=model).startswith(f"{PLATFORMS[platform]} is probably Ct")


def test_a_step_that_answers_several_warnings_is_said_once(caplog):
    values = nested(cohort(10), 100)
    values[0, 0] = np.nan
    fastcal.calibrate(frames(values))
    assert len(caplog.records) >= 2 and caplog.text.count("Calibrate again") == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "stems"),
    [
        ("maqc", ["taqman", "agilent", "rnaseq_hiseq"]),
        ("nci60", ["agilent", "u133a", "u133plus2"]),
        ("tcga_gbm", ["u133a", "huex", "rnaseq"]),
    ],
)
def test_the_advice_on_real_data_is_never_refused_and_does_no_harm(follow, shared, folder, stems):
    data = shared / "data" / folder
    tables = [f"--platform={stem}={data / stem}.tsv.gz" for stem in stems]
    lengths = ["--lengths", data / "gene_lengths.tsv.gz"] * (folder == "maqc")
    results = follow(*tables, "--reference", stems[0], "--samples", data / "samples.tsv", *lengths)
    assert len(results) == 2
    for across in "genes", "samples":
        before, after = (held_out_error(result, across) for result in results)
        # Within this, `validate` itself reports no real difference.
        assert after < 1.02 * before


@pytest.mark.parametrize("options", [[], ["--pool"]])
def test_studies_with_three_shared_controls_are_led_to_a_model_that_joins_them(follow, flags, options):
    tables = frames(cohort(43))
    old, new = ([f"s{n}" for n in some] for some in (range(3, 23), range(23, 43)))
    absent = {"qpcr": old + new, "microarray": new, "rnaseq": old}
    first, second = follow(*flags({name: own.drop(absent[name]) for name, own in tables.items()}), *options)
    assert "`batch=`" in first.summary() and second.manifest["design"]["alike"] == "~ 1"
    levels = second.levels()
    assert np.mean(ttest_ind(levels[old], levels[new], axis=1).pvalue < 0.05) < 0.05


def test_the_reference_is_declared_relative_too_if_all_platforms_are(follow, flags):
    values = cohort(10)
    _, second = follow(*flags(frames(values - values.mean(axis=1, keepdims=True))), "--model=cohort")
    assert second.manifest["design"]["relative"] == list(PLATFORMS)
    assert "Needs a look" not in second.summary()
