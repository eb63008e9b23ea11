"""The agents' inner loops, compiled and interpreted. Python's integers and indices cannot wrap."""

import json
import subprocess
import sys

import pytest

from controlplane.schedulers.build import COMPILED
from tests.conftest import ROOT

SCENARIO = """
event = [
    {period = 3, action = "loss", rate = 0.2},
    {period = 5, action = "kill", target = "tor-1"},
    {period = 6, action = "restart", target = "switch-0"},
    {period = 8, action = "pause", target = "tor-0"},
    {period = 12, action = "resume", target = "tor-0"},
]
"""


@pytest.mark.skipif(not COMPILED, reason="there is nothing to compare with")
@pytest.mark.parametrize(
    "options",
    [
        "7 --switches 3 --traffic websearch --load 0.9 --pace slot",
        "5 --traffic incast --load 30 --queue-size 1MB --quantizer paper",
        "4 --switches 9 --k 1 --traffic uniform --estimator arrivals",
        "5 --traffic ring --load 100 --link-rate 30Gbps --send-time 1s --queue-size 1000TB",
    ],
)
def test_a_run_logs_the_same_bytes_either_way(cli, tmp_path, options):
    (tmp_path / "faults.toml").write_text(SCENARIO)
    arguments = ["simulate", *options.split(), "--periods", "16", "--period", "100ms"]
    arguments += ["--scenario", tmp_path / "faults.toml", "--run-dir"]
    cli(*arguments, "compiled")
    command = [
        sys.executable,
        "-m",
        "tests.interpreted",
        "controlplane,node_agent,switch_agent",
        *arguments,
        tmp_path / "plain",
    ]
    subprocess.run(command, cwd=ROOT, capture_output=True, check=True)

    def logs(name):
        return {path.name: path.read_text() for path in (tmp_path / name / "logs").iterdir()}

    assert not json.loads((tmp_path / "plain" / "run.json").read_text())["compiled"]
    assert json.loads(logs("plain")["tor-2.jsonl"].splitlines()[-2])["injected"] > 0
    assert logs("plain") == logs("compiled")


def test_one_package_left_unbuilt_is_noticed_and_recorded(tmp_path):
    command = [sys.executable, "-m", "tests.interpreted", "node_agent", "simulate", "2"]
    command += ["--periods", "3", "--run-dir", tmp_path]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert result.stderr.count("slow path") == 1
    assert not json.loads((tmp_path / "run.json").read_text())["compiled"]
