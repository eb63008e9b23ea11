import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vermilion import compute_schedule
from vermilion.scheduling.schedule import render_schedule
from vermilion.text.heatmap import heatmap, side_by_side
from vermilion.text.readouts import readout, render_readout


def plain(text):
    return re.sub(r"\x1b\[[0-9;]*m", "", text)


def draw(matrix, title="Demand", **options):
    return heatmap(matrix, title=title, describe="{:g} Gbps".format, **options)


@given(st.integers(2, 300), st.integers(12, 120), st.integers(4, 50), st.booleans())
def test_any_matrix_fits_any_room(tors, width, height, colour):
    lines = plain(draw(np.eye(tors), width=width, height=height, colour=colour)).splitlines()
    assert len(lines) <= height and max(map(len, lines)) <= width


def test_rows_are_sources_and_small_values_stay_visible():
    lines = draw([[0, 100], [1e-9, 0]], colour=False).splitlines()
    assert lines == ["Demand", "  0 1", "0   ██", "1 ··", "0 ·░▒▓█ 100 Gbps"]


def test_one_busy_pair_survives_binning():
    matrix = np.ones((1000, 1000))
    matrix[500, 900] = 50
    _, _, *body, legend = draw(matrix, width=80, height=23, colour=False).splitlines()
    assert [line.split()[0] for line in body if "█" in line] == ["500"]
    assert "most of" in legend


def test_two_colour_maps_of_32_fit_80_by_18_with_every_pair():
    one = draw(np.eye(32), width=39, height=18, colour=True)
    lines = plain(side_by_side(one, one)).splitlines()
    assert len(lines) == 18 and max(map(len, lines)) <= 80
    assert all(line.count("▀") == 64 for line in lines[2:])
    assert len({len(line) for line in lines[2:]}) == 1


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "encoding", "no_color", "coloured"),
    [
        (Terminal, "utf-8", "", True),
        (Terminal, "utf-8", "1", False),
        (Terminal, "ascii", "", False),
        (io.TextIOWrapper, "utf-8", "", False),
    ],
)
def test_colour_only_where_it_is_wanted(monkeypatch, stream, encoding, no_color, coloured):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("NO_COLOR", no_color)
    monkeypatch.setattr("sys.stdout", stream(io.BytesIO(), encoding))
    text = draw(np.eye(4), title="\x1b[2Jtitle")
    assert (b"\x1b" in text.encode(encoding)) == coloured


def test_a_schedule_says_where_its_cells_lead(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")
    demand = np.zeros((32, 32))
    assert "Even: every pair has 3 or 4" in repr(compute_schedule(demand))
    demand[0, 17] = 1
    schedule = compute_schedule(demand)
    lines = repr(schedule).splitlines()
    assert schedule.digest[:12] in lines[0]
    assert lines[-1].startswith("Most of ToR 0's cells lead to 17: 66 of 96.")
    assert lines[3].index("█") == len(" 0 ") + 17
    assert len(lines) <= 20 and max(map(len, lines)) <= 80


@pytest.mark.parametrize("tors", [2, 16, 17, 18, 31, 32, 33, 34, 36, 40, 64, 100, 1000])
def test_schedules_and_readouts_leave_room_for_the_prompt(monkeypatch, tors):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("LINES", "24")
    demand = np.random.default_rng(0).random((tors, tors)) ** 9
    schedule = compute_schedule(demand)
    schedule.epoch, schedule.algorithm = 123456, "a/long/path/" * 9
    for colour in (False, True):
        texts = [render_readout(readout(v, "Demand", str), colour) for v in (demand, demand[0])]
        for text in (render_schedule(schedule, colour), texts[0]):
            lines = re.sub(r"\x1b\[[0-9;]*m", "", text).splitlines()
            assert len(lines) <= 20 and max(map(len, lines)) <= 80
        assert len(texts[1].splitlines()) <= 20


def test_jupyter_gets_a_picture_of_a_schedule_or_a_matrix():
    matrix = readout(np.eye(3), "$a_$", str)
    for shown in (matrix, compute_schedule(np.eye(3))):
        assert shown._repr_png_().startswith(b"\x89PNG")
    assert matrix[1:]._repr_png_() is None and readout(np.ones(3), "", str)._repr_png_() is None
