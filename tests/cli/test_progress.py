import sys
import time

from fastcal.cli import progress
from fastcal.core.progress import stage, track


def test_the_library_shows_nothing_by_itself(capsys):
    assert list(track("abc", "Calibrating", 3)) == ["a", "b", "c"]
    assert capsys.readouterr() == ("", "")


def heard(capsys, text):
    shown, deadline = "", time.monotonic() + 60
    while text not in shown and time.monotonic() < deadline:
        time.sleep(0.01)
        shown += capsys.readouterr().err
    return text in shown


def test_a_log_hears_nothing_of_quick_work(capsys):
    with progress.showing_progress():
        list(track("abc", "Quick", 3))
    assert capsys.readouterr().err == ""


def test_a_log_hears_of_work_that_lasts_whether_or_not_it_can_be_counted(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    with progress.showing_progress():
        assert heard(capsys, "Working: ")
        with stage("Slow", 1500, "pairs") as reached:
            reached(1000)
            assert heard(capsys, "Slow: 1,000 of 1,500 pairs done\n")
            with stage("Fitting"):
                assert heard(capsys, "Fitting: ")
            reached(1500)
            assert heard(capsys, "Slow: 1,500 of 1,500 pairs done\n")


def test_a_wait_for_the_compiler_is_explained_once(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    monkeypatch.setattr(progress, "_has_compiled", lambda: True)
    with progress.showing_progress():
        assert heard(capsys, "compiling its kernels")
        time.sleep(0.05)
    assert "compiling" not in capsys.readouterr().err


def test_a_terminal_gets_a_bar_before_the_first_step_is_done(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_SECONDS_BEFORE_BAR", 0)
    with progress.showing_progress(), stage("Reading"):
        assert heard(capsys, "Reading")
