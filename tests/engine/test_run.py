import signal

import polars as pl
import pytest

import fastcal
from fastcal import InputError, ResultError
from fastcal.readers import matrices
from tests.cohorts import assert_identical

COMMAND = """
    import os, resource, signal, sys
    from fastcal.cli.main import main
    from fastcal.engine import job
    write_part, written = job.write_part, []

    def write_or_fail(*arguments):
        file = arguments[-1]
        if len(written) == 2:
            {}
        written.append(write_part(*arguments))

    job.write_part = write_or_fail
    main(["calibrate", "--threads=1", "--batch-size=2", "--out=result", *sys.argv[1:]])
"""


def interrupt(done, total):
    raise KeyboardInterrupt


@pytest.mark.parametrize(("threads", "batch_size"), [(1, 1), (2, 7), (3, 100)])
def test_threads_and_chunks_change_no_bit(files, stored, tmp_path, threads, batch_size):
    assert_identical(
        fastcal.calibrate(
            files.platforms, samples=files.samples, threads=threads, batch_size=batch_size, out=tmp_path
        ),
        stored,
    )


def test_text_that_is_spilled_to_disk_gives_the_same_levels(files, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(matrices, "_MEMORY_BYTES", 0)
    texts = {name: tmp_path / f"{name}.tsv" for name in files.platforms}
    for name, path in texts.items():
        fastcal.convert(files.platforms[name], out=path)
    assert fastcal.calibrate(texts, batch_size=5, out=tmp_path / "result").levels().equals(stored.levels())


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        ("file.write(b'half'); file.flush(); os.kill(os.getpid(), signal.SIGKILL)", -signal.SIGKILL, ""),
        ("resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))", 2, "Free some space"),
    ],
    ids=["kill -9", "no room"],
)
def test_a_failed_run_is_refused_and_then_resumed(
    python, files, tables, stored, tmp_path, failure, status, message
):
    assert message in python(COMMAND.format(failure), *tables, status=status).stderr
    out = tmp_path / "result"
    with pytest.raises(ResultError, match=r"incomplete.*resume=True"):
        fastcal.load(out)
    with pytest.raises(InputError, match="unfinished"):
        fastcal.calibrate(files.platforms, out=out)
    finished = {path: path.stat().st_mtime_ns for path in out.glob("calibrated/*")}
    assert_identical(
        fastcal.calibrate(files.platforms, samples=files.samples, batch_size=2, out=out, resume=True), stored
    )
    assert len(finished) == 2 and finished == {path: path.stat().st_mtime_ns for path in finished}
    assert not list(out.rglob(".*"))


def test_resuming_with_other_inputs_or_options_is_refused(files, tmp_path):
    options = {"platforms": files.platforms, "batch_size": 2, "out": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        fastcal.calibrate(**options, progress=interrupt)
    changed = pl.read_parquet(files.platforms["rnaseq"]).with_columns(pl.col("S12") + 1)
    for change, what in [
        ({"fit_range": (-5, 5)}, "fit_range"),
        ({"platforms": files.platforms | {"rnaseq": changed}}, "input rnaseq"),
        ({"batch_size": 3}, "chunk_size="),
    ]:
        with pytest.raises(InputError, match=f"cannot be resumed, because.*{what}"):
            fastcal.calibrate(**options | change, resume=True)
    assert fastcal.calibrate(**options, resume=True).samples.height == 12


def test_a_second_writer_is_refused(python, files, tables, stored, tmp_path):
    messages = []

    def second_writer(done, total):
        code = "from fastcal.cli.main import main; main()"
        messages.append(python(code, "calibrate", *tables, "--out=result", "--overwrite", status=2).stderr)

    assert_identical(
        fastcal.calibrate(
            files.platforms, samples=files.samples, out=tmp_path / "result", progress=second_writer
        ),
        stored,
    )
    assert "Another fastcal is writing" in messages[0]
