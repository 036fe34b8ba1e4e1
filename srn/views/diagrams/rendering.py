"""Running Graphviz, in a process of its own: a time limit or Ctrl-C can stop that, and its crash does no harm."""

from __future__ import annotations

import importlib.util
import os
import shutil
import subprocess
import sys

from srn.errors import SrnError

_CANNOT_LOAD = 86
_WHEEL_PROGRAM = f"""
import sys
try:
    import pygraphviz
except Exception as problem:
    print(problem, file=sys.stderr)
    sys.exit({_CANNOT_LOAD})
graph = pygraphviz.AGraph(string=sys.stdin.buffer.read().decode())
sys.stdout.buffer.write(graph.draw(format=sys.argv[1], prog=graph.graph_attr.get("layout") or "dot"))
"""


class LayoutFailed(Exception):
    """Graphviz ran, but gave no picture. A simpler layout may succeed."""

    def __init__(self, reason: str, too_slow: bool = False) -> None:
        super().__init__(reason)
        self.too_slow = too_slow


def render(source: str, kind: str, seconds: float) -> bytes:
    """A picture from DOT text: by the system's `dot`, or by the pygraphviz wheel if that is missing or fails."""
    complaint = None
    if dot := shutil.which("dot"):
        done = _run([dot, f"-T{kind}"], source, seconds)
        if done.returncode == 0 and done.stdout:
            return done.stdout
        complaint = f"{dot} failed: {_last_words(done)}"
    obstacle = "it is not installed"
    if importlib.util.find_spec("pygraphviz"):
        # The child must find the packages that this process finds, but not a stray module in the working folder.
        search_path = os.pathsep.join(str(entry) for entry in sys.path if entry not in ("", os.getcwd()))
        done = _run([sys.executable, "-P", "-c", _WHEEL_PROGRAM, kind], source, seconds, PYTHONPATH=search_path)
        if done.returncode == 0 and done.stdout:
            return done.stdout
        if done.returncode != _CANNOT_LOAD:
            raise LayoutFailed(_last_words(done))
        obstacle = _last_words(done)
    if complaint:
        raise LayoutFailed(complaint)
    raise SrnError(
        f"drawing to .{kind} needs Graphviz, but there is no 'dot' on the PATH and pygraphviz does not load "
        f"({obstacle}). Install Graphviz: 'apt install graphviz', 'dnf install graphviz', 'brew install graphviz' or "
        "'winget install graphviz'. Drawing to a .dot file works without it"
    )


def _run(command: list[str], source: str, seconds: float, **environment: str) -> subprocess.CompletedProcess[bytes]:
    try:
        return subprocess.run(
            command, input=source.encode(), capture_output=True, timeout=seconds, env=os.environ | environment
        )
    except subprocess.TimeoutExpired:
        raise LayoutFailed(f"it took more than {seconds:g} seconds", too_slow=True) from None
    except OSError as problem:
        return subprocess.CompletedProcess(command, 1, b"", str(problem).encode())


def _last_words(done: subprocess.CompletedProcess[bytes]) -> str:
    lines = done.stderr.decode(errors="replace").strip().splitlines()
    return lines[-1][:300] if lines else f"it ended with status {done.returncode}"
