"""The README's lines for a notebook run on the README's study."""

import re

import numpy as np
import pytest
from support import ROOT


@pytest.mark.slow
def test_the_notebook_lines_print_a_verdict_and_plot_the_sweep(tmp_path, monkeypatch, capsys):
    blocks = dict(re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "README.md").read_text("utf-8"), re.M | re.S))
    (tmp_path / "junction.yaml").write_text(blocks["yaml"], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(blocks["python"], names := {})
    assert "Verdict: confirmed" in capsys.readouterr().out
    assert np.allclose(names["figure"].axes[0].lines[0].get_xdata(), np.linspace(320, 600, 15))
