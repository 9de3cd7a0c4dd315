"""What is done differently on Windows, run here as far as it can be."""

import os
import sys
from pathlib import Path

import numpy as np

from helpers import until
from lsl_helpers import Receiver, outlet, running, send, unique
from streamecg.io.lsl import library
from streamecg.live.messages import Notice, Status
from streamecg.live.views import TerminalView


def test_64_bit_integers_are_pulled_as_doubles(monkeypatch):
    monkeypatch.setattr(library, "HAS_64_BIT_INTEGERS", False)
    name, x = unique(), 2**40 + np.arange(500)[:, None]
    out = outlet(name, 250, format="int64")
    with running(name, baseline="off", mains="off"):
        clean = Receiver(f"{name}-clean")
        until(out.have_consumers)
        send(out, x, 250, 50, paced=False)
        np.testing.assert_array_equal(clean.wait_for(500), x)


def test_the_local_configuration_is_copied_from_a_path_that_is_not_ascii(monkeypatch, tmp_path):
    (config := tmp_path / "Jürgen.cfg").write_bytes(library.LOCAL_CONFIG.read_bytes())
    monkeypatch.setattr(library, "LOCAL_CONFIG", config)
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.setenv("LSLAPICFG", os.environ["LSLAPICFG"])
    library.stay_local()
    assert os.environ["LSLAPICFG"].isascii()
    assert Path(os.environ["LSLAPICFG"]).read_bytes() == config.read_bytes()


def test_the_status_line_has_no_escape_codes(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    view, printed = TerminalView(), ""
    while "HR" not in printed:
        view.send(Status("ecg"))
        printed += capsys.readouterr().err
    view.send(Notice("news"))
    assert capsys.readouterr().err == f"\r{' ' * len(printed.strip())}\rnews\n"
