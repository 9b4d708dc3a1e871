"""Our titles are typeset, and what a user wrote is shown letter for letter."""

from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from dolfinx import fem
from matplotlib import pyplot

import dolfinx_fraclap as fl
from dolfinx_fraclap.cli.main import main
from dolfinx_fraclap.plotting.pictures import equation_title

from ..support import COMM, p1

AWKWARD = ["1 - x^2", "$x_1$", r"\frac{ $ ^ _ }", "a \\$ b \\", "(−Δ)^0.5 u = 2×π"]


@pytest.fixture(autouse=True)
def text_stays_text():
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        yield


def texts(path):
    """Each text of an SVG file as it is drawn, without its spaces."""
    found = ElementTree.parse(path).iterfind(".//{*}text")
    return [squeezed("".join(text.itertext())) for text in found]


def squeezed(text):
    return "".join(text.split())


def test_a_users_title_is_not_interpreted(tmp_path):
    u = fem.Function(p1(fl.create_interval(COMM, 0.5)))
    fl.plot([u] * len(AWKWARD), tmp_path / "u.svg", AWKWARD)
    assert set(map(squeezed, AWKWARD)) <= set(texts(tmp_path / "u.svg"))


def test_only_the_operator_of_an_equation_is_typeset(tmp_path):
    u = fem.Function(p1(fl.create_interval(COMM, 0.5)))
    fl.plot([u] * len(AWKWARD), tmp_path / "u.svg", [equation_title(1e-5, f) for f in AWKWARD])
    # Matplotlib may write a formula's letters in any order.
    drawn = [sorted(text) for text in texts(tmp_path / "u.svg")]
    for f in AWKWARD:
        assert sorted(squeezed(f"(−Δ)1e−05 u = {f}")) in drawn


@pytest.mark.parametrize(
    ("words", "title", "summary"),
    [
        (["solve", "--f", "1-x^2 #$_\\"], "(−Δ)0.5u=1-x^2#$_\\", "(−Δ)^0.5 u = 1-x^2 #$_\\"),
        (["eigen", "--n", "1"], "λ1=", "result    λ1 = 1.1"),
        (["convergence"], "(−Δ)0.5u=f,fork=0,grading1", "for s = 0.5, k = 0, grading 1. Orders"),
    ],
    ids=["solve", "eigen", "convergence"],
)
def test_the_command_line_typesets_only_the_picture(tmp_path, capfd, words, title, summary):
    path = tmp_path / "u.svg"
    options = ["--s", "0.5", "--h", "0.05", "--plot", str(path)]
    assert main([words[0], "interval", *words[1:], *options]) == 0
    output = capfd.readouterr().out
    assert summary in output
    if words[0] == "eigen":
        title += output.split("λ1 = ")[1].split()[0]
    assert sorted(title) in [sorted(text) for text in texts(path)]


def test_a_picture_without_a_file():
    u = fem.Function(p1(fl.create_interval(COMM, 0.5)))
    u.interpolate(lambda x: 2 * x[0])
    axes = fl.plot(u, title="ours")
    assert axes is pyplot.gca() and axes.get_title() == "ours"
    assert fl.plot(u, ax=axes) is axes and axes.get_title() == "ours"
    assert [np.nanmax(line.get_ydata()) for line in axes.lines] == [2, 2]
    with pytest.raises(ValueError, match="1 axes"):
        fl.plot([u, u], ax=axes)
    pyplot.close(axes.figure)
