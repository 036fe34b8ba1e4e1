"""The command as a process: progress on a terminal, and Ctrl-C."""

import os
import select
import signal
import subprocess
import sys

import pytest

from tests.support import ROOT

pty = pytest.importorskip("pty")

# Only keeps a broken run from hanging the tests.
PATIENCE = 120


def test_progress_shows_on_a_terminal_and_ctrl_c_stops_the_work(tmp_path):
    (tmp_path / "endless.net").write_text("place a, b\ntimed x: -> a, rate 1\ntimed y: -> b, rate 1")
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "srn", "solve", tmp_path / "endless.net"]
    with subprocess.Popen(
        command,
        cwd=ROOT,
        env=os.environ | {"SRN_KERNELS": "python"},
        stdout=subprocess.PIPE,
        stderr=terminal,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # A background job inherits SIG_IGN.
    ) as process:
        try:
            shown = b""
            for awaited in (b"markings", b"interrupted"):
                while awaited not in shown:
                    assert select.select([screen], [], [], PATIENCE)[0], shown
                    shown += os.read(screen, 4096)
                if awaited == b"markings":
                    process.send_signal(signal.SIGINT)
            assert (process.wait(PATIENCE), process.stdout.read()) == (130, b"")
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"Traceback" not in shown
