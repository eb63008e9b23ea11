"""Jobs timed on paper. A link carries 12.5 bytes a ns, and a slot is dark for 500 of 5000."""

import numpy as np
import pytest

from vermilion.evaluate.fct.settings import SYSTEMS
from vermilion.evaluate.fct.study import evaluate_fct

NEVER_DARK = {"reconfigure_time": 0, "send_time": "5us"}


def job(tors, traffic, system="optimal", **options):
    [result] = evaluate_fct(tors, traffic=traffic, system=system, jobs=1, **options)["results"]
    return result


def connections(tmp_path, flows, triggers):
    counts = [f"Connections {len(flows)}", f"Triggers {len(triggers)}"]
    (tmp_path / "job.cm").write_text("\n".join(["Nodes 4", *counts, *flows, *triggers]))
    return tmp_path / "job.cm"


@pytest.mark.parametrize("system", [system for system in SYSTEMS if system != "opera"])
def test_steps_follow_each_other_within_a_slot(system):
    # The first step waits out the dark, and each is 1,000 ns of sending and 500 of fibre.
    result = job(2, "allreduce:25kB", system, switches=1)
    assert (result["job_ns"], result["job_bound_ns"]) == (3500, 3000)
    assert (result["p50_ns"], result["p99_ns"]) == (1500, 2000)  # each from its own start


@pytest.mark.parametrize(("kind", "steps", "step_ns"), [
    ("allreduce", 6, 2000), ("alltoall", 3, 2000), ("butterfly", 2, 8000)
])  # fmt: skip
def test_on_standing_circuits_a_collective_meets_its_bound(kind, steps, step_ns):
    result = job(4, f"{kind}:100kB", "rotornet", switches=3, **NEVER_DARK)
    assert result["job_ns"] == pytest.approx(steps * (step_ns + 500), abs=0.5)
    assert result["job_bound_ns"] == steps * (step_ns + 500)


def test_each_step_of_an_all_to_all_waits_for_its_shift():
    # The round robin's third shift is lit from 10,500.
    assert job(4, "alltoall:50kB", switches=1)["job_ns"] == 10_500 + 1000 + 500


@pytest.mark.parametrize("packet_size", [None, 1500])
def test_operas_steps_follow_each_other_at_once(packet_size):
    # 1,436 bytes take 114.88 ns as a fluid. As a packet they take 120 ns on each of three links,
    # and the answer 5.12 ns, and half a packet's time on none, since all are idle by then.
    result = job(2, "allreduce:2872B", "opera", switches=2, packet_size=packet_size)
    step_ns = 3 * 125.12 + 1000 if packet_size else 114.88 + 500
    assert result["job_ns"] == pytest.approx(2 * step_ns, abs=0.2)


@pytest.mark.parametrize(
    ("trigger", "job_ns"),
    [("oneshot", 1500 + 4500), ("barrier count 2", 2500 + 4500), ("multishot", 2500 + 4500)],
)
def test_each_kind_of_trigger(tmp_path, trigger, job_ns):
    flows = [
        "0->1 start 0 size 25000 send_done_trigger 1",
        "2->3 start 0 size 12500 recv_done_trigger 1",
        "1->2 trigger 1 size 12500",
        "3->0 trigger 1 size 50000",
    ]
    file = connections(tmp_path, flows, [f"trigger id 1 {trigger}"])
    result = job(4, file, "rotornet", switches=3, **NEVER_DARK)
    assert result["job_ns"] == pytest.approx(job_ns, abs=0.5)
    assert result["job_bound_ns"] == job_ns


def test_the_bound_counts_a_shared_link(tmp_path):
    flows = [f"{source}->0 trigger 1 size 125000" for source in (1, 2, 3)]
    flows.append("0->1 start 0 size 1 send_done_trigger 1")
    result = job(4, connections(tmp_path, flows, ["trigger id 1 oneshot"]))
    assert result["job_ns"] > result["job_bound_ns"] == 30_000


@pytest.mark.parametrize("seed", range(6))
def test_no_system_beats_the_bound(tmp_path, seed):
    rng = np.random.default_rng(seed)
    flows = []
    for at in range(24):
        source, destination = rng.choice(4, 2, replace=False)
        start = f"trigger {at // 3}" if at >= 3 else f"start {rng.integers(9) * 10**6}"
        fires = f"send_done_trigger {at // 3 + 1}" if at < 21 else ""
        flows.append(f"{source}->{destination} {start} size {rng.integers(1, 10**5)} {fires}")
    kinds = rng.choice(["oneshot", "multishot", "barrier count 2"], 7)
    triggers = [f"trigger id {at} {kind}" for at, kind in enumerate(kinds, 1)]
    options = {"packet_size": 1500} if seed % 2 else {"host_rate": "10Tbps"}
    options |= {"uplink_rate": {"tor-1": "25Gbps"}} if seed > 3 else {"opera_cutoff": "50kB"}
    file = connections(tmp_path, flows, triggers)
    for result in evaluate_fct(traffic=file, switches=3, jobs=1, **options)["results"]:
        assert result["job_ns"] >= result["job_bound_ns"] > 0
        assert result["bytes"]["delivered"] == result["bytes"]["injected"]


def test_a_job_outlasts_the_default_drain():
    result = job(2, "allreduce:20MB", link_rate="1Gbps", send_time="1ms", reconfigure_time=0)
    assert result["job_ns"] == pytest.approx(160e6 + 1000, abs=10)


def test_a_job_that_is_cut_short_has_no_time(capsys):
    result = job(4, "allreduce:10MB", drain="300us")
    assert (result["job_ns"], result["unfinished"]) == (None, 20)
    assert result["p99_is_lower_bound"]
    assert "cut short by --drain" in capsys.readouterr().err
