import html
import sys

import polars as pl
import pytest

import fastcal
from fastcal.report.drawing.comparison import draw_comparison
from tests.cohorts import assert_identical, frames, small


def test_help_loads_nothing_heavy(python):
    printed = python("""
        import contextlib, sys
        from fastcal.cli.main import main
        for arguments in ["--help"], ["calibrate", "--help"]:
            with contextlib.suppress(SystemExit):
                main(arguments)
        assert not {"numba", "polars", "numpy", "pyarrow"} & set(sys.modules)
    """)
    assert "fit-range" in printed.stdout


def test_calibrate_loads_no_library_that_it_does_not_use(python, tables):
    code = """
        import contextlib, sys
        from fastcal.cli.main import main
        for model in "linear", "cohort":
            with contextlib.suppress(SystemExit):
                main(["calibrate", *sys.argv[1:], "--model", model, "--out", model])
        assert not {"pandas", "matplotlib", "jinja2", "distributed", "h5py"} & set(sys.modules)
    """
    assert python(code, *tables).stdout.count("The result is in") == 2


def test_threads_bound_the_libraries_too(python, tables):
    code = """
        import contextlib
        from fastcal.cli.main import main
        with contextlib.suppress(SystemExit):
            main()
        import polars, pyarrow
        print(polars.thread_pool_size(), pyarrow.cpu_count())
    """
    assert python(code, "calibrate", *tables, "--threads=1", "--out=result").stdout.endswith("\n1 1\n")


def test_the_demo_says_that_it_is_simulated_and_writes_a_report(cli, tmp_path):
    assert "simulated" in cli("demo", "--out", tmp_path).out
    assert 'id="comparison"' in (tmp_path / "report.html").read_text()


def test_calibrate_ends_with_a_summary(cli, tables, stored, tmp_path):
    printed = cli("calibrate", *tables, "--out", tmp_path)
    assert_identical(fastcal.load(tmp_path), stored)
    assert "12 of 12 samples done" in printed.err
    for fact in "Calibrated 12 of 12", "1,000 genes, of which 300", "noise", "taken as log2":
        assert fact in printed.out


def test_options_reach_the_platform_that_they_name(cli, write, tmp_path):
    values = small()
    values[0], values[2] = 25 - values[0], 2 ** values[2]
    tables = [f"--platform={name}={write(table.write_csv(), name)}" for name, table in frames(values).items()]
    cli(
        "calibrate",
        *tables,
        "--scale",
        "qpcr=ct",
        "--scale",
        "rnaseq=linear",
        "--housekeeping",
        "g00001",
        "g00002",
        "--out",
        tmp_path / "result",
    )
    result = fastcal.load(tmp_path / "result")
    assert [entry["housekeeping"] for entry in result.manifest["inputs"]] == [["g00001", "g00002"], [], []]
    assert result.parameters["slope"].to_list() == pytest.approx([1, 0.75, 1] * 3, abs=0.08)


@pytest.mark.parametrize(
    ("words", "column", "said"),
    [
        ("compare S1 S2", "q_value", "differ at FDR 0.05"),
        ("compare S1 S2 --test paired --fdr 0.01", "q_value", "differ at FDR 0.01"),
        ("compare S1 S2 --platform rnaseq", "q_value", "platform_alone"),
        ("compare treated control --by group --min-fold-change 1.5", "q_value", "higher in treated"),
        ("compare --against S1", "first", "11 comparisons"),
        ("export --value se", "S12", "The table is in"),
        ("validate --sample S1", "rmse", "calibrated"),
        ("outliers", "platform_at_fault", "are listed"),
    ],
)
def test_each_command_writes_its_table(cli, stored, tmp_path, words, column, said):
    command, *rest = words.split()
    assert said in cli(command, stored.path, *rest, "--out", tmp_path / "out.tsv").out
    assert column in pl.read_csv(tmp_path / "out.tsv", separator="\t", infer_schema=False).columns


def test_convert_writes_the_same_table_when_it_holds_few_values_at_once(cli, tmp_path, monkeypatch):
    table = fastcal.simulate(genes=300, samples=7).platforms["rnaseq"]
    table.write_csv(source := tmp_path / "in.tsv", separator="\t")
    monkeypatch.setattr("fastcal.readers.matrices._MEMORY_BYTES", 0)
    monkeypatch.setattr("fastcal.api.conversion._CELLS_AT_ONCE", 700)
    assert "300 rows by 7 samples" in cli("convert", source, "--out", tmp_path / "new/out.parquet").out
    assert pl.read_parquet(tmp_path / "new/out.parquet").equals(table)
    assert [path.name for path in (tmp_path / "new").iterdir()] == ["out.parquet"]


def test_simulate_panel_and_convert_work_together(cli, tmp_path):
    cli("simulate", "--genes", 300, "--samples", 2, "--seed", 3, "--out", tmp_path)
    assert pl.read_parquet(tmp_path / "truth.parquet").equals(
        fastcal.simulate(genes=300, samples=2, seed=3).truth
    )
    assert "Parquet" in cli("convert", tmp_path / "rnaseq.parquet", "--out", tmp_path / "pilot.csv").err
    assert (
        "slope_se" in cli("panel", tmp_path / "pilot.csv", "--size", 40, "--out", tmp_path / "panel.csv").out
    )
    assert pl.read_csv(tmp_path / "panel.csv").height == 40


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("calibrate --qpcr a --rnaseq b", "--variance-ratio 1.5, or from a stored calibration"),
        ("calibrate --qpcr a", "needs three platforms"),
        ("calibrate --qpcr a --microarray b --rnaseq c", "a does not exist"),
        ("calibrate --qpcr a --microarray b --rnaseq c --scale rna=counts", "names the platform 'rna'"),
        ("calibrate --qpcr a --microarray b --rnaseq c --fit-range 4 -6", "a low and then a higher"),
        (
            "calibrate --qpcr a --microarray b --rnaseq c --model flexible --labs",
            "cannot be combined with --labs",
        ),
        ("compare RESULT S1 S99", "no sample 'S99'. Its samples are 'S1'"),
        ("compare RESULT S1 S2 --fdr 5", "between 0 and 1"),
        ("compare RESULT treated control --by group --test paired", "cannot be combined"),
        ("compare RESULT treated control", "give --by group"),
        ("compare --by group --adjust age RESULT treated control", "No column 'age'"),
        ("compare absent S1 S2", "absent does not exist"),
    ],
)
def test_a_mistake_is_one_paragraph_and_status_2(cli, stored, tmp_path, words, message):
    printed = cli(
        *(stored.path if word == "RESULT" else word for word in words.split()),
        "--out",
        tmp_path / "out.tsv",
        status=2,
    )
    assert message in printed.err and printed.err.count("\n") == 1
    assert not printed.out and not list(tmp_path.iterdir())


def test_names_cannot_steer_the_terminal(cli, tmp_path):
    name = "\x1b[2J[bold]x"
    result = fastcal.calibrate(frames(small(), samples=[name, "b", "c"]), out=tmp_path / "result")
    printed = cli("compare", result.path, name, "b", "--out", tmp_path / "out.tsv").out
    assert "\x1b" not in printed and r"\x1b[2J[bold]x" in printed


def test_a_glob_that_the_shell_expanded_is_one_platform(cli, files, stored, write, tmp_path):
    table = pl.read_parquet(files.platforms["rnaseq"])
    paths = [write(table["gene", name].write_csv(), f"{name}.csv") for name in table.columns[1:]]
    others = (f"--{name}={files.platforms[name]}" for name in ("qpcr", "microarray"))
    cli("calibrate", "--rnaseq", *paths, *others, "--out", tmp_path / "result")
    assert fastcal.load(tmp_path / "result").levels().equals(stored.levels())


def test_ct_read_as_a_level_is_warned_of_again_wherever_it_matters(cli, tmp_path):
    values = small()
    values[0] *= -1
    result = fastcal.calibrate(frames(values), out=tmp_path / "result")
    for command, *rest in ["export"], ["compare", "s0", "s1"], ["compare", "--against", "s0"]:
        printed = cli(command, result.path, *rest, "--out", tmp_path / "out.tsv", "--overwrite")
        assert "qpcr is probably Ct" in printed.err


def test_one_comparison_needs_no_file_and_many_do(cli, stored, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = cli("compare", stored.path, "treated", "control", "--by", "group").out
    assert "genes tested differ" in printed and "give --out FILE" in printed
    assert "Give --out FILE" in cli("compare", stored.path, "--against", "S1", status=2).err
    assert list(tmp_path.iterdir()) == []


def test_help_shows_no_type_beside_a_flag(cli):
    for words in [], ["calibrate"], ["export"]:
        assert "bool" not in cli(*words, "--help").out.lower()


def test_a_terminal_shows_a_warning_once_and_a_log_still_has_it(cli, write, tmp_path, monkeypatch):
    values = small()
    values[0] *= -1
    tables = [f"--{name}={write(table.write_csv(), name)}" for name, table in frames(values).items()]
    words = ["calibrate", *tables, "--overwrite", "--out", tmp_path / "result"]
    logged = cli(*words)
    assert "probably Ct" in logged.out and "probably Ct" in logged.err
    for stream in sys.stdout, sys.stderr:
        monkeypatch.setattr(stream, "isatty", lambda: True)
    assert "".join(cli(*words)).count("probably Ct") == 1

    # Without a summary to say it, the warning is not lost.
    monkeypatch.setattr(fastcal.Result, "summary", lambda self: "")
    assert "probably Ct" in cli(*words).err


def test_the_volcano_names_the_surest_genes_of_each_direction(stored):
    table = stored.compare("treated", "control", by="group").drop_nulls("p_value").sort("p_value")
    named = {text.get_text() for text in draw_comparison(table).axes[0].texts}
    surest = {table.filter(sign * pl.col("log2_fold_change") > 0)["gene"][0] for sign in (1, -1)}
    assert surest <= named and len(named) == 10


def test_the_advice_to_choose_the_sample_column_works_in_every_command(cli, write, tmp_path):
    tables = frames(small(samples=4))
    names = next(iter(tables.values())).columns[1:]
    sheet = pl.DataFrame({"old": names[::-1], "new": names}).with_columns(arm=pl.int_range(pl.len()) % 2)
    given = ["--samples", write(sheet.write_csv(), "sheet")]
    out = tmp_path / "result"
    calibrate = [f"--{name}={write(table.write_csv(), name)}" for name, table in tables.items()]
    for words in (
        ["calibrate", *calibrate, "--out", out],
        ["compare", out, "1", "0", "--by", "arm"],
        ["regress", out, "--design", "~ arm", "--out", tmp_path / "table.tsv"],
    ):
        assert "Choose one with --sample-column." in cli(*words, *given, status=2).err
        cli(*words, *given, "--sample-column", "new")
    assert fastcal.load(out).samples.select("sample", "old").equals(sheet.select(sample="new", old="old"))


def test_regress_and_its_report_say_which_way_a_change_runs(cli, stored, tmp_path):
    table, page = tmp_path / "table.tsv", tmp_path / "report.html"
    direction = "A positive change is higher in 'treated' than in 'control'."
    assert direction in cli("regress", stored.path, "--design", "~ group", "--out", table).err
    cli("report", stored.path, "--comparison", table, "--out", page)
    assert direction in html.unescape(page.read_text())
