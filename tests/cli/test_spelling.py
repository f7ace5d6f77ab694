"""The library speaks Python, and only the command line knows how a flag is spelled."""

import ast
import re
import shlex
from dataclasses import fields
from functools import cache
from pathlib import Path

import polars as pl
import pytest

import fastcal
from fastcal.cli.spelling import as_command_line
from fastcal.cli.terminal import say_message
from fastcal.core.errors import quote
from fastcal.core.mentions import MENTION, in_callers_terms, option, respelled_by
from tests.release.surface import command_surface

PACKAGE = Path(fastcal.__file__).parent
COMMANDS = command_surface()
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def library_strings():
    for path in PACKAGE.rglob("*.py"):
        # The manifest's shape describes its fields to the authors of other programs, and is no message.
        if path.relative_to(PACKAGE).parts[0] != "cli" and path.name != "manifest_shape.py":
            nodes = list(ast.walk(ast.parse(path.read_text())))
            # Docstrings may name what only Python has.
            docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
            for node in set(nodes) - docstrings:
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield path.name, node.value
    yield from ((path.name, path.read_text()) for path in PACKAGE.rglob("*.html"))


def test_no_string_outside_the_command_line_spells_a_flag():
    assert [(name, text) for name, text in library_strings() if FLAG.search(text)] == []


@cache
def mentions():
    messages = (text for _, text in library_strings())
    of_platforms = [
        option(field.name, True if field.name == "relative" else "x", platform="a")
        for field in fields(fastcal.Platform)
        if field.name not in ("table", "tmm")
    ]
    return sorted({mention for text in (*messages, *of_platforms) for mention in MENTION.findall(text)})


@pytest.mark.parametrize("running", [name for name in COMMANDS if name != "fastcal"])
def test_every_option_in_a_message_is_taken_as_spelled_by_the_command_that_it_names(cli, capsys, running):
    cli(running.split()[1], "--help")
    checked = 0
    for mention in mentions():
        say_message(f"Give `{mention}`")
        text = capsys.readouterr().out.removeprefix("Give ").strip()
        named = re.search(r"`(fastcal \w+)", text)
        if not FLAG.search(text):
            continue
        flags = COMMANDS[named[1] if named else running]
        for flag, values in re.findall(rf"({FLAG.pattern})(.*?)(?= --| \(of|`|$)", text):
            assert flag in flags, text
            assert not values or len(shlex.split(values)) == flags[flag]["values"], text
            checked += 1
    assert checked > 50


def test_the_advice_to_declare_ratios_works_when_followed(cli, files, write, tmp_path):
    array = pl.read_parquet(files.platforms["microarray"])
    scores = array.with_columns(pl.exclude("gene") - pl.mean_horizontal(pl.exclude("gene")))
    words = ["calibrate", f"--microarray={write(scores.write_csv())}", f"--qpcr={files.platforms['qpcr']}"]
    words += ["--model=cohort", "--overwrite", "--out", tmp_path / "result"]
    (advice,) = set(re.findall(r"--relative [\w=]+", "".join(cli(*words))))
    assert "--relative" not in cli(*words, *advice.split()).err


@pytest.mark.parametrize(
    ("mention", "spelled"),
    [
        ("fit_range=", "--fit-range"),
        ("fit_range=(-6, 4.5)", "--fit-range -6 4.5"),
        ("pool=True", "--pool"),
        ("using=DIR", "--using DIR"),
        ("by='cell type'", "--by 'cell type'"),
        ("shared_errors=[('a', 'b'), ('c', 'd')]", "--shared-errors a,b --shared-errors c,d"),
        ("inputs={'rnaseq': PATH}", "--input rnaseq=PATH"),
        (option("scale", "counts", platform="rnaseq").strip("`"), "--scale rnaseq=counts"),
        ("result.validate(across='samples')", "fastcal validate --across samples"),
        ("result.report(samples=[NAME])", "fastcal report --sample NAME"),
        ("gene", "gene"),
        ("not (python", "not (python"),
    ],
)
def test_a_mention_is_respelled(mention, spelled):
    assert as_command_line(mention) == spelled


def test_each_caller_is_told_in_its_own_terms(cli, files, tmp_path):
    two = {name: files.platforms[name] for name in ("qpcr", "rnaseq")}
    with pytest.raises(fastcal.InputError, match=r"`variance_ratio=1\.5`"):
        fastcal.calibrate(two)
    printed = cli(
        "calibrate", *(f"--{name}={path}" for name, path in two.items()), "--out", tmp_path, status=2
    )
    assert "with --variance-ratio 1.5, or" in printed.err


def test_a_name_that_looks_like_a_mention_stays_a_name():
    with respelled_by(as_command_line):
        assert in_callers_terms(f"{quote('`pool=True`')} `pool=True`") == r"'\x60pool=True\x60' `--pool`"
