"""The library speaks Python, and only the command line knows how a flag is spelled."""

import ast
import re
from pathlib import Path

import pytest

import fastcal
from fastcal.cli.spelling import as_command_line
from fastcal.core.errors import quote
from fastcal.core.mentions import MENTION, in_callers_terms, option, respelled_by
from tests.release.surface import command_surface

PACKAGE = Path(fastcal.__file__).parent
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")


def library_strings():
    for path in PACKAGE.rglob("*.py"):
        if path.relative_to(PACKAGE).parts[0] != "cli":
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield path.name, node.value
    yield from ((path.name, path.read_text()) for path in PACKAGE.rglob("*.html"))


def test_no_string_outside_the_command_line_spells_a_flag():
    assert [(name, text) for name, text in library_strings() if FLAG.search(text)] == []


def test_every_option_in_a_message_is_a_flag():
    flags = {flag for command in command_surface().values() for flag in command}
    # Docstrings may name what only Python has.
    messages = (text for _, text in library_strings() if "\n" not in text)
    mentions = {mention for text in messages for mention in MENTION.findall(text)}
    spelled = {flag for mention in mentions for flag in FLAG.findall(as_command_line(mention))}
    assert len(spelled) > 30 and spelled - flags == set()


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
