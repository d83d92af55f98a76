"""What a factorization shows: the bar, the log and the report."""

import io
import logging
import os
import re
import struct
import sys
import threading
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

import frontal_solver as fs
from frontal_solver._gallery import poisson
from frontal_solver.runtime import progress


def factorize(**options):
    return fs.factorize(*poisson(10), subdomain_size=200, peel_above=80, **options)


def on_a_terminal(size=(24, 80), **options):
    """What a factorization writes to a pseudo-terminal."""
    termios, fcntl = pytest.importorskip("termios"), pytest.importorskip("fcntl")
    screen, line = os.openpty()
    fcntl.ioctl(line, termios.TIOCSWINSZ, struct.pack("4H", *size, 0, 0))
    with open(line, "w", encoding="utf-8") as terminal, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        factorize(**options)
        terminal.write("$")
        terminal.flush()
        shown = b""
        while not shown.endswith(b"$"):
            shown += os.read(screen, 4096)
    os.close(screen)
    return shown[:-1].decode()


@pytest.fixture
def long_work(monkeypatch):
    factorize()  # any notice of compilation comes now
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)


@pytest.mark.parametrize("size", [(24, 80), (0, 0)], ids=["sized", "container"])
def test_a_terminal_gets_a_bar_with_the_time_left(size, long_work):
    assert re.search(r"factorizing 100%.* elapsed, 00:00 left\s*$", on_a_terminal(size))


def test_the_bars_cover_the_analysis_the_factoring_and_the_solve(capfd):
    A, coords = poisson(10)
    fs.solve(A, coords[:, 0], coords, subdomain_size=200, progress=True)
    assert list(dict.fromkeys(re.findall(r"(\w+) 100%", capfd.readouterr().err))) == [
        "analysing",
        "factorizing",
        "solving",
    ]


def test_useless_coordinates_are_named_once(caplog):
    A, coords = poisson(10)
    fs.factorize(A, coords, subdomain_size=200), fs.factorize(A, subdomain_size=200)
    assert "set aside" not in caplog.text
    fs.factorize(A, np.random.default_rng(0).permutation(coords), subdomain_size=200)
    assert caplog.text.count("The coordinates are set aside") == 1


def test_the_bar_can_be_turned_off(long_work):
    assert on_a_terminal(progress=False) == ""


def test_short_work_shows_a_bar_only_on_request(long_work, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 1e6)
    assert on_a_terminal() == "" and "100%" in on_a_terminal(progress=True)


@pytest.mark.parametrize(
    ("shell", "shown"), [(SimpleNamespace(kernel=object(), config={}), True), (object(), False), (None, False)]
)
def test_only_a_notebook_gets_a_bar_without_a_terminal(shell, shown, long_work, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    capfd.readouterr()
    factorize()
    assert ("100%" in capfd.readouterr().err) == shown


def test_a_pipe_gets_a_bar_only_on_request(long_work, capfd):
    capfd.readouterr()
    factorize()
    assert capfd.readouterr() == ("", "")
    factorize(progress=True)
    out, err = capfd.readouterr()
    assert out == "" and "100%" in err and not any("tqdm" in type(t).__module__ for t in threading.enumerate())


@pytest.mark.parametrize("wanted", [None, True])
@pytest.mark.parametrize("stream", ["missing", "closed", "bare"])
def test_an_odd_standard_error_stops_nothing(stream, wanted, long_work, monkeypatch):
    with io.StringIO() as closed:
        streams = {"missing": None, "closed": closed, "bare": SimpleNamespace(write=len, flush=lambda: None)}
    monkeypatch.setattr(sys, "stderr", streams[stream])
    assert factorize(progress=wanted).shape == (1000, 1000)


def test_the_log_has_the_report(caplog):
    with caplog.at_level(logging.INFO, "frontal_solver"):
        M = factorize()
    assert "1000 unknowns" in caplog.text and str(M.report) in caplog.text


def test_the_html_report_has_the_cells_of_the_printed_one():
    report = factorize().report
    page = ElementTree.fromstring(f"<div>{report._repr_html_()}</div>")
    title, headers, *lines = str(report).splitlines()
    rows = [[cell.text for cell in row] for row in page.iterfind("table/tbody/tr")]
    assert page.findtext("table/caption") == title and "1,000 unknowns" in title
    assert " ".join(cell.text for cell in page.iter("th")).split() == headers.split()
    assert rows == [line.split() for line in lines[: len(report.levels)]] and len(rows) > 2
    assert [note.text for note in page.iter("p")] == lines[len(rows) :]


def test_the_html_report_escapes_its_text():
    from frontal_solver.backends.superlu import factor

    report = factorize(backend=lambda block, kind: factor(block, kind)).report
    assert "&lt;lambda&gt;" in report._repr_html_()
