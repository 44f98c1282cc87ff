"""The bar shows on a terminal and in a notebook, and nowhere else."""

import io
import sys

import numpy as np
import pytest
from rich.console import Console
from rich.live import Live

import pymc_softbart as psb
from pymc_softbart.support import progress
from pymc_softbart.support.progress import track

ERASE_LINE, SHOW_CURSOR = "\x1b[2K", "\x1b[?25h"


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def terminal(monkeypatch):
    """Call it to make standard error a terminal; pytest resets the stream after the fixtures."""

    def attach():
        monkeypatch.setattr(sys, "stderr", Terminal())
        return sys.stderr

    monkeypatch.setattr(progress, "_PAUSE", 0)
    monkeypatch.setenv("TERM", "xterm")
    return attach


def test_a_terminal_shows_the_count_and_is_cleared(terminal):
    screen = terminal()
    assert list(track("abc", "Letters [x]")) == ["a", "b", "c"]
    assert "Letters [x]" in screen.getvalue() and "2/3" in screen.getvalue()
    assert screen.getvalue().endswith(ERASE_LINE)


def test_no_bar_in_a_file_or_when_turned_off(terminal, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert list(track(iter("abc"), "Letters", total=3)) == ["a", "b", "c"]
    assert capsys.readouterr() == ("", "")
    screen = terminal()
    assert list(track("abc", "Letters", show=False)) == ["a", "b", "c"]
    assert screen.getvalue() == ""


def test_only_the_outer_display_shows(terminal):
    screen = terminal()
    assert [b for _ in track("ab", "Outer") for b in track("cd", "Inner")] == list("cdcd")
    with Live("Other", console=Console(file=screen)):
        assert list(track("cd", "Inner")) == ["c", "d"]
    assert "Outer" in screen.getvalue() and "Inner" not in screen.getvalue()


def test_an_error_frees_the_terminal(terminal):
    screen = terminal()
    with pytest.raises(ZeroDivisionError):
        for number in track([1, 0], "First"):
            _ = 1 / number
    assert sys.stderr is screen and SHOW_CURSOR in screen.getvalue()
    list(track("ab", "Second"))
    assert "Second" in screen.getvalue()


@pytest.mark.parametrize("name", ["SoftBARTRegressor", "SoftBARTClassifier"])
def test_an_estimator_shows_each_chain_unless_told_not_to(terminal, name):
    X, y, screen = np.arange(12.0)[:, None], np.arange(12) % 2, terminal()
    estimator = getattr(psb, name)(draws=2, tune=3, chains=2, random_state=0, progressbar=False)
    quiet = estimator.fit(X, y).idata_
    assert screen.getvalue() == ""
    assert estimator.set_params(progressbar=True).fit(X, y).idata_.equals(quiet)
    assert "chain 2 of 2" in screen.getvalue() and "4/5" in screen.getvalue()


@pytest.mark.parametrize("show", [True, False])
def test_the_propensity_score_shows_progress_unless_told_not_to(terminal, show):
    x, screen = np.linspace(0, 1, 20), terminal()
    data = {"x": x, "y": np.sin(9 * x), "a": np.arange(20) % 2}
    psb.CausalForest("y ~ x", data, treatment="a", progressbar=show)
    assert ("Propensity score" in screen.getvalue()) == show


@pytest.mark.manual
def test_a_notebook_shows_the_bar_and_is_cleared():
    import nbformat
    from nbclient import NotebookClient

    start = "from pymc_softbart.support import progress\nprogress._PAUSE = 0\n"
    start += "bar = progress.track('abc', 'Letters')\nnext(bar), next(bar);"
    for sources, expected in (([start], ["Letters", "1/3"]), ([start, "list(bar);"], [])):
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(s) for s in sources])
        (output,) = NotebookClient(notebook).execute().cells[0].outputs
        words = output.data["text/plain"].split()
        assert bool(words) == bool(expected)
        assert all(part in output.data["text/plain"] for part in expected)
