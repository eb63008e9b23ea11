"""What `evaluate throughput` and `schedule` make of series, traces and saved schedules."""

import csv
import json

import pytest

from tests.conftest import ROOT

COMMAND = ("evaluate", "throughput", "--system", "rotor", "--traffic")


@pytest.fixture
def series(tmp_path):
    """A ring, nothing, and the ring reversed: their sum is uniform, and twice as easy."""
    (tmp_path / "s.txt").write_text("0 1 0 0 0 1 1 0 0\n0 0 0 0 0 0 0 0 0\n0 0 1 1 0 0 0 1 0\n")
    return "s.txt"


def test_a_sum_is_marked_in_every_output(cli, series, tmp_path):
    shown = cli(*COMMAND, series, "--csv", "t.csv", "--plot", "t.svg")
    assert "s.txt (sum of 3 matrices)" in shown.stdout
    assert "sum of 3 matrices" in (tmp_path / "t.svg").read_text()
    assert "summed" in shown.stderr and "--window" in shown.stderr
    (row,) = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert (row["matrix"], row["sum_of"], row["throughput"]) == ("s.txt", "3 matrices", "1.0")
    assert "the sum of 3 matrices" in cli("schedule", series).stdout
    assert "coflows)" in cli(*COMMAND, ROOT / "configs" / "traffic" / "coflows.txt").stdout


def test_windows_keep_the_numbers_of_their_matrices_and_are_not_called_a_sum(cli, series):
    shown = cli(*COMMAND, series, "--window", "1s", "--json")
    rows = json.loads(shown.stdout)["results"]
    assert [(r["matrix"], r["throughput"]) for r in rows] == [("s.txt#1", 0.5), ("s.txt#3", 0.5)]
    assert "sum" not in shown.stdout + shown.stderr
    assert "no traffic are left out: 1" in shown.stderr


def test_a_window_that_splits_nothing_is_pointed_out(cli, tmp_path):
    (tmp_path / "f.txt").write_text("0 1 5000 0\n1 2 7000 90000\n")
    assert "window is not used" in cli(*COMMAND, "f.txt", "--window", "1us").stderr


def test_a_saved_schedule_brings_its_own_shape(cli):
    shape = ("--tors", 12, "--switches", 3, "--k", 4, "--round-robin-switches", 2)
    saved = json.loads(cli("schedule", "ring", *shape, "-o", "s.npy", "--json").stdout)
    again = json.loads(cli("schedule", "ring", "--algorithm", "s.npy", "--json").stdout)
    assert again == saved | {"algorithm": "s.npy"}
    options = ("--switches", 3, "--traffic", "ring", "--system", "s.npy", "--json")
    (row,) = json.loads(cli("evaluate", "throughput", 12, *options).stdout)["results"]
    assert (row["k"], row["throughput"]) == (4, saved["throughput"])
