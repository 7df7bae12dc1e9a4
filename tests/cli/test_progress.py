import sys

import pytest

from hpcevo.cli import screen
from hpcevo.cli.screen import time_left

HOUR = 3600


def test_a_costly_first_generation_does_not_overturn_the_estimate():
    assert time_left(elapsed=240, share=0.003, expected=4 * HOUR) == pytest.approx(4 * HOUR, 0.2)


@pytest.mark.parametrize("estimate", [HOUR / 2, 2 * HOUR])
def test_the_real_pace_overturns_a_wrong_estimate(estimate):
    assert time_left(HOUR / 2, 0.5, estimate) == pytest.approx(HOUR / 2, 0.2)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_terminal_gets_a_bar_and_a_file_gets_lines(is_terminal, monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    monkeypatch.setattr(screen, "_LINE_EVERY", 0)
    monkeypatch.setenv("TERM", "xterm")
    with screen.showing_warnings(), screen.progress("sweep", HOUR, lambda: " (3 jobs)") as update:
        update(0.25)
    shown = capsys.readouterr().out
    assert "25%, about" in shown and "left (3 jobs)" in shown
    assert ("━" in shown) == is_terminal
