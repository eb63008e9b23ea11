import json
import shlex
import shutil
import signal
from pathlib import Path

import pytest

import vermilion
from vermilion import VermilionError


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def logs(folder):
    return {path.name: path.read_bytes() for path in Path(folder).rglob("*.jsonl")}


def test_only_calls_move_the_clock_and_by_exactly_what_they_ask():
    with vermilion.simulate(8, traffic="ring") as cluster:
        first = cluster.status()
        assert (first.agreeing, first.timing, first.pids) == (8, "virtual", {})
        assert cluster.status() == first
        for _ in range(10):
            cluster.wait(periods=0.5)
        assert cluster.status().period == first.period + 5
        assert cluster.report()["violations"] == []
    assert cluster.report()["verdict"] == "sound"
    with pytest.raises(VermilionError, match="has ended"):
        cluster.wait()


@pytest.mark.parametrize("options", [{"periods": 12}, {}])
def test_finish_gives_the_run_that_the_command_does(cli, options):
    run = vermilion.simulate(4, traffic="ring", seed=3, **options).finish()
    flags = [f"--{key}={value}" for key, value in options.items()]
    printed = cli("simulate", 4, "--traffic=ring", "--seed=3", "--run-dir=cli", "--json", *flags)
    other = {"run_dir": None, "settings": None}
    assert run.report() | other == json.loads(printed.stdout) | other
    assert run.settings["seed"] == 3
    if options:
        assert logs(run.run_dir) == logs("cli")


def test_the_same_steps_give_the_same_logs():
    def steps():
        with vermilion.simulate(6, seed=2) as cluster:
            cluster.inject("permutation", load=0.3)
            cluster.loss(0.1)
            cluster.kill("tor-2")
            cluster.wait(3)
            cluster.heal()
            cluster.restart("tor-2")
            cluster.wait(6)
            assert cluster.status().agreeing == 6
            assert cluster.tor(2).estimate().sum() > 0
            return cluster.finish()

    first, second = steps(), steps()
    assert logs(first.run_dir) == logs(second.run_dir)
    assert first.report()["verdict"] == "sound"
    assert first.report()["periods"] < 20


def test_time_passes_with_every_agent_dead():
    with vermilion.simulate(2, switches=1) as cluster:
        everyone = ["tor-0..1", "switch-0"]
        cluster.kill(everyone)
        cluster.wait(5)
        cluster.restart(everyone)
        cluster.wait(8)
        assert cluster.status().agreeing == 2


def test_an_interrupt_leaves_the_cluster_whole(monkeypatch):
    with vermilion.simulate(4, traffic="ring") as cluster:
        simulator, steps = cluster._attached._simulator, []
        run_until = simulator.run_until
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(
                simulator,
                "run_until",
                lambda ns: (signal.raise_signal(signal.SIGINT), steps.append(run_until(ns))),
            )
            cluster.wait(50)
        assert len(steps) == 1
    assert cluster.report()["verdict"] == "sound"


def test_a_schedule_knows_its_dead_links():
    with vermilion.simulate(8, traffic="uniform") as cluster:
        cluster.partition("tor-3", "switch-1")
        cluster.wait(10)
        schedule = cluster.tor(0).schedule()
        assert schedule.cells[3].sum() <= 3 * len(schedule.slots) < schedule.cells[0].sum()


def test_a_bare_small_rate_gets_a_notice(capsys):
    with vermilion.simulate(8) as cluster:
        cluster.tor(0).inject(5, "200bps")
        cluster.tor(0).inject(5, 40e9)
        cluster.tor(0).inject(5, 0)
        assert "bits a second" not in capsys.readouterr().err
        assert cluster.tor(0).inject(5, 200) is None
        assert "read as 200 bits a second" in capsys.readouterr().err


@pytest.mark.parametrize("start", [vermilion.simulate, vermilion.launch])
def test_a_flow_gives_the_time_that_its_log_has(start):
    with start(4, period="10ms") as cluster:
        flow = cluster.tor(0).inject(dst=2, size="3MB")
        fct_us = flow.wait()
        assert fct_us > 3e6 * 8 / 400e9 * 1e6
        run = cluster.finish()
    assert flow.wait() == fct_us
    assert [(f["src"], f["dst"], f["bytes"], f["fct_us"]) for f in run.flows()] == [
        (0, 2, 3_000_000, fct_us)
    ]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda c: c.kill("tor-0"), "tor-0 went down"),
        (lambda c: c.restart("tor-0"), "tor-0 went down"),
        (lambda c: c.kill("tor-2"), "tor-2 is down"),
        (lambda c: c.pause("tor-0"), "tor-0 is paused"),
        (lambda c: c.kill("switch-0..3"), "no working switch"),
        (lambda c: c.partition("tor-2"), "no working switch"),
        (lambda c: c.skew("tor-0", "150ms"), "has stopped sending it"),
        (lambda c: c.loss(0.3), "bytes were lost"),
        (lambda c: c.stop(), "the run ended first"),
    ],
)
def test_a_flow_that_cannot_complete_says_why(fault, words):
    with vermilion.simulate(4) as cluster:
        cluster.tor(0).inject(dst=2, rate="10Gbps")
        flow = cluster.tor(0).inject(dst=2, size="30MB")
        fault(cluster)
        with pytest.raises(VermilionError, match=words):
            flow.wait()


def test_a_flow_that_does_not_fit():
    with vermilion.simulate(4, queue_size="1MB") as cluster:
        flow = cluster.tor(0).inject(dst=2, size="2MB")
        with pytest.raises(VermilionError, match="did not fit"):
            flow.wait()


def test_a_flow_outlasts_a_mended_fault_and_a_long_wait():
    with vermilion.simulate(4) as cluster:
        cluster.partition("tor-2")
        cluster.wait(8)
        flow = cluster.tor(0).inject(dst=2, size="30MB")
        with pytest.raises(VermilionError, match="no working switch"):
            flow.wait()
        cluster.heal()
        cluster.wait(8)
        cluster.delay("30ms")
        assert flow.wait() > 600


@pytest.mark.parametrize(
    "then", [lambda c: c.stop(), lambda c: c.restart("tor-0"), lambda c: c.restart("tor-2")]
)
def test_a_flow_that_completed_stays_completed(then):
    with vermilion.simulate(4) as cluster:
        flow = cluster.tor(0).inject(dst=2, size="1MB")
        cluster.wait(10)
        then(cluster)
        assert flow.wait() > 0


def test_a_flow_stalls_while_its_tor_serves_others():
    with vermilion.simulate(5, switches=2, traffic="uniform", periods=200) as cluster:
        flow = cluster.tor(0).inject(dst=3, size="2MB")
        cluster.skew("switch-0", "-150ms")
        cluster.skew("switch-1", "-60ms")
        with pytest.raises(VermilionError, match="has stopped sending it"):
            flow.wait()


def test_a_slow_flow_behind_a_full_queue_has_not_stalled():
    with vermilion.simulate(4, algorithm="rotor", queue_size="8MB") as cluster:
        flow = cluster.tor(0).inject(dst=2, size="7MB")
        cluster.tor(0).inject(dst=2, rate="4Tbps")
        assert flow.wait() > 0
        assert cluster.status().period > 45


def test_epochs_are_the_rows_of_the_csv(cli):
    run = vermilion.simulate(4, traffic="ring", periods=6).finish()
    cli("report", run.run_dir, "--csv", "epochs.csv")
    header, *lines = Path("epochs.csv").read_text().splitlines()
    assert (list(run.epochs()[0]), len(run.epochs())) == (header.split(","), len(lines))


def test_with_no_folder_a_running_cluster_is_read_before_a_later_run(capsys):
    with vermilion.launch(3, switches=1) as cluster:
        vermilion.simulate(3, periods=2).finish()
        assert vermilion.open_run().run_dir == cluster.run_dir
        assert f"still going, {cluster.run_dir}" in capsys.readouterr().err


def test_a_run_reads_as_tables():
    pandas = pytest.importorskip("pandas")
    run_dir = vermilion.simulate(8, traffic="websearch", periods=40).finish().run_dir
    run = vermilion.open_run(str(run_dir))
    epochs, flows = pandas.DataFrame(run.epochs()), pandas.DataFrame(run.flows())
    assert (epochs.outcome == "unanimous").sum() == run.report()["epochs_committed"]
    assert flows.fct_us.count() == run.report()["flows"]["completed"] > 0
    assert vermilion.open_run().run_dir == run_dir


def test_the_oldest_format_opens():
    samples = Path(__file__).parents[2] / "samples"
    folders = [path.parent for path in samples.glob("*/run.json")]
    oldest = min(folders, key=lambda f: json.loads((f / "run.json").read_text())["format"])
    run = vermilion.open_run(shutil.copytree(oldest, "old"))
    assert run.settings == run.report()["settings"]
    assert (run.settings["version"], run.settings["tors"]) == (None, run.report()["tors"])
    assert run.epochs()
    assert sum(f["fct_us"] is not None for f in run.flows()) == run.report()["flows"]["completed"]


def test_the_line_to_replay_repeats_a_repeated_flag(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "calls = []\n"
        "def f(demand, cells):\n"
        "    calls.append(print('chatter'))\n"
        "    return [[-1] * len(demand)] * cells if len(calls) < 4 else None\n"
    )
    rates = ["--uplink-rate=tor-0=50Gbps", "--uplink-rate=tor-1=25Gbps"]
    first = cli("simulate", 4, *rates, "--algorithm=mine.py:f", "--periods=8", "--json", status=1)
    line = first.stderr.partition("Replay it with: ")[2].splitlines()[0]
    again = cli(*shlex.split(line)[1:], "--json", status=1)
    first, again = (json.loads(done.stdout) | {"run_dir": None} for done in (first, again))
    assert first == again
    assert first["settings"]["uplink_rate"] == "tor-0=50Gbps,tor-1=25Gbps"
