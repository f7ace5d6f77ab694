"""The manual's examples run and print what it says, and it names all that is public."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy.stats import false_discovery_control, ttest_ind

import fastcal
from bench.studies.simulation import Simulation
from tests.release.surface import command_surface

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
README = ROOT / "README.md"
PACKAGE = ROOT / "fastcal"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(block):
    """The words after `fastcal`, for each line that starts with it."""
    lines = block.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fastcal ")]


def significant(path):
    return set(pl.read_csv(path, separator="\t", null_values="NA").filter("significant")["gene"])


def assert_finds(called, changed):
    assert len(called & set(changed)) > 0.85 * len(changed)
    assert len(called - set(changed)) < 0.15 * len(called)


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    """Does what a tutorial says in an empty folder, and returns the variables of its data script."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        page = DOCS / name
        setup, *steps = blocks(page, "sh")
        data = runpy.run_path(DOCS / setup.removeprefix("python ").strip())
        printed = "".join(cli(*words).out for words in commands("".join(steps)))
        for quoted in blocks(page, "text"):
            assert quoted.strip() in printed
        for shown in blocks(page, "csv"):
            assert set(shown.splitlines()) <= set(Path("samples.csv").read_text().splitlines())
        assert "Needs a look" not in printed
        return data

    return run


def test_the_readme_runs_from_its_simulated_data(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = (block for block in blocks(README, "sh") if "fastcal simulate" in block)
    printed = "".join(cli(*words).out for words in commands(example))
    assert "with the cohort model" in printed and Path("report.html").exists()
    exec("".join(blocks(README, "python")), {})


def test_the_readmes_other_commands_run_on_files_like_a_labs(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cohort = Simulation(0, 1000, x=24, y=24, control=2)
    changed = cohort.plant(cohort.some_genes(0.05), 2.0, both_ways=True) != 0
    plates = [*np.arange(4).repeat(12), *np.arange(4).repeat(2)]
    cohort.measure("rnaseq", [*range(48), *[48, 49] * 4], batches=[f"P{at}" for at in plates], batch_sd=0.3)
    cohort.count("rnaseq", 5_000_000)
    cohort.tables()["rnaseq"].write_csv("counts.tsv", separator="\t")
    number, is_patient = pl.col("sample").str.slice(1).cast(int), pl.col("group") != "control"
    facts = {
        "arm": "group",
        "time": pl.format("visit{}", number % 2),
        "subject": pl.format("s{}", number // 2),
    }
    sheet = cohort.sheets["rnaseq"].select(
        "column",
        "sample",
        plate="batch",
        **{name: pl.when(is_patient).then(own) for name, own in facts.items()},
    )
    sheet.write_csv("samples.tsv", separator="\t")
    for words in commands(
        "".join(block for block in blocks(README, "sh") if "fastcal simulate" not in block)
    ):
        cli(*words)
    assert_finds(significant("genes.tsv"), np.array(cohort.genes)[changed].tolist())


def test_the_tutorial_finds_the_changed_genes_by_commands_and_in_python(follow):
    data = follow("tutorial.md")
    assert_finds(significant("genes.tsv"), data["genes"][5::20])

    exec("".join(blocks(DOCS / "tutorial.md", "python")), script := {})
    assert set(script["genes"]["gene"]) == significant("genes.tsv")
    by_platform = script["result"].gene_parameters.group_by("platform").agg(pl.median("reliability"))
    said = {"qpcr": 0.9, "rnaseq": 0.8, "microarray": 0.7}
    assert dict(by_platform.rows()) == pytest.approx(said, abs=0.06)


def test_the_bridge_tutorial_merges_the_studies_and_finds_the_treatment(follow):
    data = follow("tutorial-bridge.md")
    assert_finds(significant("genes.tsv"), data["genes"][::20])


def test_the_plates_tutorial_finds_the_genes_where_a_test_of_its_export_finds_false_ones(follow):
    changed = follow("tutorial-plates.md")["genes"][::20]
    assert_finds(significant("genes.tsv"), changed)
    levels = pl.read_csv("levels.tsv", separator="\t")
    cases, healthy = (levels[[f"patient{n + first}" for n in range(60)]] for first in (1, 61))
    called = levels["gene"].filter(false_discovery_control(ttest_ind(cases, healthy, axis=1).pvalue) < 0.05)
    assert 1 - called.is_in(changed).mean() > 1 / 3


def test_the_studies_tutorial_tells_common_genes_from_one_studys_own(follow, cli):
    genes = follow("tutorial-studies.md")["genes"]
    common, own = genes[::20], set(genes[10::100])
    assert_finds(significant("genes.tsv") - own, common)
    assert_finds(significant("meta.tsv"), common)
    assert len(significant("genes.tsv") & own) > 5 and not significant("meta.tsv") & own and "GENE11" in own
    meta = pl.read_csv("meta.tsv", separator="\t").filter(pl.col("gene").is_in(own))
    assert meta["heterogeneity_p"].max() < 0.01
    cli("compare", "merged", "lyon", "oslo", "--by", "study", "--out", "refused.tsv", status=2)


def test_the_signature_tutorial_gives_the_scores_that_rnaseq_would_have(follow):
    data = follow("tutorial-signature.md")
    exec("".join(blocks(DOCS / "tutorial-signature.md", "python")), script := {})
    truth = pl.DataFrame({"sample": data["samples"], "truth": data["rnaseq"][:25].mean(axis=0)})
    scores = pl.concat([script["scores"], pl.read_csv("next_scores.tsv", separator="\t")])
    predicted = scores.join(truth, "sample").filter(pl.col("se") > 0)
    assert predicted.height == 120
    assert 0.88 < ((predicted["score"] - predicted["truth"]).abs() < 1.96 * predicted["se"]).mean() < 1
    sure = script["calls"].join(truth, "sample").filter(~pl.col("in_doubt"))
    assert sure["high"].n_unique() == 2 and (sure["high"] == (sure["truth"] > 7.5)).mean() > 0.98


def test_every_command_in_the_manual_has_only_flags_that_exist():
    flags_of = command_surface()
    shown = [
        words for page in (README, *DOCS.glob("*.md")) for words in commands("".join(blocks(page, "sh")))
    ]
    unknown = [
        (command, word)
        for command, *words in shown
        for word in words
        if word.startswith("--") and word.split("=")[0] not in flags_of[f"fastcal {command}"]
    ]
    assert len(shown) > 20 and unknown == []


def test_the_api_page_runs_and_names_all_that_is_public():
    exec("".join(blocks(DOCS / "api.md", "python")), {})
    public = {*fastcal.__all__, *(name for name in dir(fastcal.Result) if not name.startswith("_"))}
    assert public <= set(re.findall(r"\w+", (DOCS / "api.md").read_text()))
    assert set(re.findall(r":: fastcal\.(\w+)", (DOCS / "reference.md").read_text())) == {
        name for name in fastcal.__all__ if name != "__version__"
    }


def test_every_page_is_in_the_index():
    listed = "".join(blocks(DOCS / "index.md", r"\{toctree\}")).splitlines()
    assert {page.stem for page in DOCS.glob("*.md")} - set(listed) == {"index"}


def test_the_architecture_page_has_the_whole_package_in_the_order_of_its_imports():
    page = (DOCS / "architecture.md").read_text()
    table = page.split("## The package")[1].split("##")[0]
    rows = [set(re.findall(r"`(.+?)`", cell)) for cell in re.findall(r"^\| (`.+?) \|", table, re.MULTILINE)]
    modules = {path.name for path in PACKAGE.glob("*.py")} - {"__init__.py"}
    folders = {f"{path.parent.name}/" for path in PACKAGE.glob("*/__init__.py")}
    assert set().union(*rows) == modules | folders

    rule = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]
    layers = [set(layer.split(" | ")) for layer in rule["layers"]]
    assert [{Path(name).stem for name in row} for row in rows] == layers


@pytest.mark.parametrize("page", ["docs/architecture.md", "CONTRIBUTING.md"])
def test_the_pages_for_contributors_name_no_file_that_is_gone(page):
    named = set(re.findall(r"`([\w./]+(?:/|\.pyi?|\.md|\.toml))`", (ROOT / page).read_text()))
    gone = {name for name in named if not (ROOT / name).exists() and not (PACKAGE / name).exists()}
    assert len(named) > 10 and gone == set()
