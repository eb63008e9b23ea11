"""A sound run says what its user most needs to know, and a healthy one warns of nothing."""

import re

import msgspec
import pytest

from tests.vermilion.analysis.altering import alter, report, rewrite
from vermilion.analysis.report import analyse
from vermilion.analysis.text import render_report
from vermilion.run.folder import Run, open_run

RING = {"traffic": "ring", "load": 0.4, "periods": 40}


def warning(found, words):
    (text,) = [text for text in found.warnings if words in text]
    return text


def reopened(folder, mode="simulated", **changes):
    run = open_run(folder)
    config = msgspec.structs.replace(run.info.config, **changes)
    return analyse(Run(folder, msgspec.structs.replace(run.info, mode=mode, config=config))).report


@pytest.mark.parametrize("traffic", ["ring", "uniform", "skew-0.5", "websearch"])
def test_a_healthy_run_has_no_warning(simulate, traffic):
    found = simulate(8, traffic=traffic, load=0.3, periods=60, seed=3).sound_report()
    assert (found.warnings, found.dark_share) == ([], 0)
    assert (found.settings["seed"], found.settings["load"]) == (3, 0.3)
    assert found.settings["version"]
    labels = [line.split()[0] for line in render_report(found).splitlines() if line[0] != " "]
    assert labels[:4] == ["SOUND:", "Agreement", "Updates", "Delivered"]


@pytest.mark.parametrize(
    ("action", "keys", "cause"),
    [
        ("delay", {"time": "26ms"}, "came too late (delay 26 ms)"),
        ("loss", {"rate": 0.3}, "were lost (loss 30%)"),
        (
            "delay",
            {"time": "80ms", "target": "tor-3"},
            "at tor-3: the switches' announcements came",
        ),
    ],
)
def test_dark_cells_are_a_warning_that_names_the_cause(simulate, action, keys, cause):
    run = simulate(8, [(2, action, keys)], **RING)
    found = run.sound_report()
    ledgers = [run.lines(f"tor-{tor}", "ledger")[-1] for tor in range(8)]
    dark, cells = (sum(ledger[key] for ledger in ledgers) for key in ("dark_cells", "demand_cells"))
    assert found.dark_share == dark / cells
    assert cause in warning(found, "stayed dark")


@pytest.mark.parametrize(
    "options", [{}, {"queue_size": "1MB"}, {"quantizer": "paper"}, {"estimator": "arrivals"}]
)
def test_a_growing_backlog_names_its_pairs(simulate, options):
    faults = [(2, "kill", {"target": "tor-3"})]
    found = simulate(6, faults, traffic="uniform", load=0.3, periods=60, **options).sound_report()
    pairs = re.findall(r"(\d) -> (\d)", warning(found, "keeps growing"))
    assert sorted(pairs) == [(src, "3") for src in "01245"]
    assert warning(found, "keeps growing").endswith("Down at the end: tor-3.")


def test_an_overload_names_every_pair_and_is_not_put_down_to_flows(simulate):
    found = simulate(6, traffic="uniform", load=2, periods=30, estimator="arrivals").sound_report()
    assert "for 30 pairs" in (text := warning(found, "keeps growing"))
    assert "Large flows" not in text


@pytest.mark.parametrize("options", [{}, {"queue_size": "2MB"}])
def test_a_backlog_of_flows_names_their_pair_and_may_pass(simulate, tmp_path, options):
    lines = [f"1 2 3000000 {20_000 * at}\n1 3 5000 {20_000 * at}\n" for at in range(20)]
    (path := tmp_path / "flows.txt").write_text("".join(lines))
    run = simulate(4, traffic=str(path), input_format="htsim", periods=20, **options)
    assert "for 1 pair: 1 -> 2." in (text := warning(run.sound_report(), "keeps growing"))
    assert "a longer run would tell" in text


def test_a_backlog_that_is_draining_is_no_warning(simulate):
    faults = [(2, "partition", {"target": "tor-3"}), (28, "heal", {})]
    found = simulate(8, faults, **RING).sound_report()
    assert not any("backlog" in text for text in found.warnings)


def test_flows_after_the_end_get_a_notice(simulate, tmp_path):
    (tmp_path / "flows.txt").write_text("1 2 5000 0\n1 3 5000 900000000\n")
    run = simulate(4, traffic=str(tmp_path / "flows.txt"), input_format="htsim", periods=5)
    assert warning(run.sound_report(), "did not start").startswith("1 of the 2 flows")


def test_a_failed_plugin_fails_the_run_and_shows_its_traceback_once(simulate):
    run = simulate(5, **RING | {"periods": 8})
    run.sound_report()
    error = 'mine failed:\nTraceback:\n  File "mine.py", line 3\nValueError: \x1b[2J'
    for tor in range(5):
        for period, text in ((3, error), (4, "ValueError")):
            fields = {"event": "plugin_failed", "role": "scheduler", "error": text}
            alter(run.folder, f"tor-{tor}", "row_sent", period, fields)
    found = report(run.folder)
    text = render_report(found)
    assert (found.verdict, found.exit_status, text.count("Traceback")) == ("failed", 1, 1)
    assert "10 times in tor-0..4" in text
    assert '\n             File "mine.py", line 3\n' in text
    assert "\x1b" not in text


def test_a_users_scheduler_that_is_not_deterministic_is_disagreement(simulate):
    run = simulate(5, **RING | {"periods": 12})
    run.sound_report()
    alter(run.folder, "tor-2", "schedule_computed", 6, {"digest": "0" * 16})
    found = reopened(run.folder, algorithm="mine.py:schedule")
    assert (found.verdict, found.violations, found.unanimous_rate) == ("sound", [], 10 / 11)
    assert "in 1 epoch, from epoch 6" in warning(found, "not deterministic")


@pytest.mark.parametrize(
    ("faults", "late_period", "cost"),
    [
        ([], None, "1 period did not commit"),
        ([(15, "kill", {"target": "tor-1"})], None, "1 period did not commit"),
        ([(2, "duplicate", {"rate": 0.1})], 6, "1 period did not commit; the faults may"),
        ([(2, "duplicate", {"rate": 0.1})], None, None),
    ],
)
def test_a_strict_run_that_lost_one_commit_to_the_machine_says_so(
    simulate, faults, late_period, cost
):
    run = simulate(5, faults, **RING | {"periods": 20})
    assert not any("keep up" in text for text in run.sound_report().warnings)
    assert not any(
        "keep up" in text for text in reopened(run.folder, "live", timing="strict").warnings
    )
    for event in ("schedule_activated", "circuits_changed"):
        fields = {"event": "ran_late", "late_ms": 30} if late_period else {"event": "other"}
        alter(run.folder, "switch-1", event, 6, fields)
    strict, elastic = (reopened(run.folder, "live", timing=t) for t in ("strict", "elastic"))
    assert [cost in text for text in strict.warnings if "keep up" in text] == [True] * bool(cost)
    assert not any("keep up" in text for text in elastic.warnings)


def test_a_strict_run_that_lost_a_few_bytes_to_the_machine_says_so(simulate):
    run = simulate(5, **RING | {"periods": 20})
    run.sound_report()

    def lose(lines):
        ledger = [line for line in lines if line["event"] == "ledger"][-1]
        ledger.update(lost={"out_of_step": 9}, queued=ledger["queued"] - 9)
        return lines

    rewrite(run.folder, "tor-1", lose)
    assert "9 B were lost" in warning(reopened(run.folder, "live", timing="strict"), "keep up")
