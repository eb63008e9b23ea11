import errno
import json
import os
from datetime import UTC, datetime, timedelta

from controlplane.protocol.events import RotorStarted
from controlplane.runtime.logfile import CappedFile, Log


def write(path, count, cap=10**6):
    log = Log(CappedFile(path, cap), "tor-0", 7, 1_700_000_000 * 10**9)
    for period in range(count):
        log.write(RotorStarted(), period, period * 10**8)
        log.flush()
    log.close()


def test_every_line_has_the_common_fields(tmp_path):
    write(tmp_path / "a.jsonl", 2)
    line = json.loads((tmp_path / "a.jsonl").read_text().splitlines()[1])
    assert datetime.fromisoformat(line.pop("timestamp")).timestamp() == 1_700_000_000.1
    assert line.pop("cluster_ns") == 100_000_000
    assert line == {"event": "rotor_started", "agent": "tor-0", "pid": 7, "period": 1, "line": 1}


def test_timestamps_follow_the_calendar_in_either_direction(tmp_path):
    origin = datetime(2027, 12, 31, 23, 59, 59, tzinfo=UTC)
    log = Log(CappedFile(tmp_path / "a.jsonl", 10**6), "tor-0", 7, int(origin.timestamp()) * 10**9)
    offsets_us = [0, 0, 999_999, 10**6, 10**6 + 1, 3, -(10**8), 86_400 * 10**6]
    for offset_us in offsets_us:
        log.write(RotorStarted(), 0, offset_us * 1000)
    log.close()
    lines = (tmp_path / "a.jsonl").read_text().splitlines()
    assert [json.loads(line)["timestamp"] for line in lines] == [
        (origin + timedelta(microseconds=us)).isoformat(timespec="microseconds")
        for us in offsets_us
    ]


def test_the_cap_keeps_the_newest_lines(tmp_path):
    write(tmp_path / "a.jsonl", 1000, cap=10_000)
    assert 5_000 <= sum(path.stat().st_size for path in tmp_path.iterdir()) <= 10_000
    assert json.loads((tmp_path / "a.jsonl").read_text().splitlines()[-1])["period"] == 999


def test_a_restarted_agent_appends_after_a_torn_line(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"event":"led')
    write(tmp_path / "a.jsonl", 1)
    torn, fresh = (tmp_path / "a.jsonl").read_text().splitlines()
    assert (torn, json.loads(fresh)["line"]) == ('{"event":"led', 0)


def test_a_full_disk_stops_the_log_and_not_the_control_plane(simulate, monkeypatch):
    def full(descriptor, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    run = simulate(4, traffic="ring", periods=30).run_to(10)
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", full)
        run.run_to(20)
    assert run.runner("switch-0").agent.running()[0] == 18
    report = run.report()
    assert (report.verdict, report.violations, report.commit_rate) == ("incomplete", [], 1)
    assert report.periods_judged < 21
    assert report.bytes_verified  # the ledgers are running totals
