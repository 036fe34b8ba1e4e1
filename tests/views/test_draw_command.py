import os
import subprocess
import sys

import pytest

import srn
from srn.views.diagrams import diagram
from tests.support import ROOT, net_path
from tests.views.reading import SIGNATURES, texts

CAR = net_path("car")
needs_shell = pytest.mark.skipif(os.name != "posix", reason="the mock of dot is a shell script")


@pytest.fixture
def system_dot(tmp_path, monkeypatch):
    """Put a mock `dot` with this shell text first on the PATH."""

    def install(script):
        program = tmp_path / "dot"
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


@pytest.fixture
def no_graphviz(tmp_path, monkeypatch):
    """A bare container: no `dot`, and a wheel whose libraries are missing."""
    (tmp_path / "pygraphviz.py").write_text("raise ImportError('libX11.so.6: cannot open shared object file')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))


@pytest.mark.parametrize("graph", ["net", "chain"])
@pytest.mark.parametrize("suffix", SIGNATURES)
def test_each_format(run, tmp_path, graph, suffix):
    out = tmp_path / f"a picture.{suffix.upper()}"
    outcome = run("draw", CAR, "--graph", graph, "-o", out)
    assert (outcome.exit_code, outcome.stdout, outcome.stderr) == (0, "", "")
    assert out.read_bytes().startswith(SIGNATURES[suffix])
    assert list(tmp_path.iterdir()) == [out]


def test_options_mean_what_they_do_in_python(run, tmp_path):
    out, path = tmp_path / "out.dot", net_path("multiprocessor")
    run("draw", path, "--graph", "chain", "--set", "N=5", "--at", 3, "--max-markings", 4, "-o", out)
    assert out.read_text("utf-8") == srn.load(path).draw(graph="chain", params={"N": 5}, at=3, max_markings=4).dot


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["-o", "out.jpg"], 2, ".svg, .png, .pdf or .dot"),
        (["-o", "out.svg", "--at", "-1"], 2, "at must be a time"),
        (["-o", "out.svg", "--at", "nan"], 2, "at must be a time"),
        (["-o", "out.svg", "--tol", "7"], 2, "tol must be"),
        (["-o", "missing/out.svg"], 1, "no folder"),
        (["-o", "out.svg", "--max-states", "50"], 3, "keep growing"),
    ],
)
def test_wrong_calls_do_not_wait_for_the_exploration(run, tmp_path, monkeypatch, arguments, status, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "endless.net").write_text("place p\ntimed t: -> p, rate 1")
    outcome = run("draw", "endless.net", "--graph", "chain", *arguments)
    assert outcome.exit_code == status
    assert words in outcome.stderr
    assert os.listdir() == ["endless.net"]


@pytest.mark.parametrize(
    "options",
    [{"graph": "chains"}, {"max_markings": 0}, {"max_markings": 2.5}, {"at": [1]}, {"results": "x"}, {"path": 3}],
)
def test_wrong_keywords(options):
    with pytest.raises(srn.UsageError):
        srn.load(CAR).draw(**options)


@needs_shell
def test_the_systems_dot_comes_first(system_dot):
    system_dot('cat > /dev/null; echo "<svg>$1</svg>"')
    assert srn.load(CAR).draw(graph="chain").svg.strip() == "<svg>-Tsvg</svg>"


@needs_shell
def test_the_wheel_stands_in_for_a_broken_dot(system_dot):
    system_dot("echo 'Format not recognized' >&2; exit 1")
    assert "loseA" in texts(srn.load(CAR).draw())


@needs_shell
def test_a_slow_layout_gives_way_to_a_quicker_one_and_then_to_an_error(system_dot, monkeypatch):
    monkeypatch.setattr(diagram, "_LAYOUTS", [layout._replace(seconds=0.3) for layout in diagram._LAYOUTS])
    system_dot('if grep -q "layout=osage"; then echo "<svg>quick</svg>"; else exec sleep 60; fi')
    assert "quick" in srn.load(CAR).draw(graph="chain").svg
    system_dot("exec sleep 60")
    with pytest.raises(srn.LimitError, match="took more than"):
        texts(srn.load(CAR).draw(graph="chain"))


@pytest.mark.usefixtures("no_graphviz")
def test_without_graphviz_dot_still_works_and_the_error_says_what_to_install(run, tmp_path):
    out = tmp_path / "old.svg"
    out.write_text("kept")
    outcome = run("draw", CAR, "-o", out)
    assert outcome.exit_code == 1
    assert "apt install graphviz" in outcome.stderr
    assert "libX11" in outcome.stderr
    assert out.read_text() == "kept"
    assert run("draw", CAR, "-o", tmp_path / "car.dot").exit_code == 0
    assert "loseA" in (tmp_path / "car.dot").read_text("utf-8")
    assert srn.load(CAR)._repr_svg_() is None


def test_importing_srn_loads_no_drawing_library():
    program = "import srn, sys; print([m for m in ('graphviz', 'pygraphviz', 'matplotlib') if m in sys.modules])"
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).strip() == "[]"
