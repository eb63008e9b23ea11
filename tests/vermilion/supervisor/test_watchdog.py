import subprocess
import sys
from types import SimpleNamespace

import pytest

from controlplane.transport.shared_clock import COMPUTING, DUE, IDLE, RECEIVING
from tests.support import eventually
from vermilion.supervisor.watchdog import Watchdog


@pytest.mark.parametrize("code", ["import time; time.sleep(300)", "while True: pass"])
def test_only_an_agent_that_is_due_or_stopped_is_blamed(monkeypatch, code):
    monkeypatch.setattr("vermilion.supervisor.watchdog.HOLD_S", 0.1)
    activities = {"due": DUE, "idle": IDLE, "waits": RECEIVING, "busy": COMPUTING, "stopped": IDLE}
    with subprocess.Popen([sys.executable, "-c", code]) as hung:
        try:
            children = {
                name: SimpleNamespace(pid=hung.pid, paused=name == "stopped") for name in activities
            }
            watchdog = Watchdog()
            watchdog.begin()
            overdue = eventually(
                lambda: len(found := watchdog.overdue(activities, children)) > 1 and found
            )
        finally:
            hung.kill()
    assert overdue == ["due", "stopped"]


def test_an_agent_that_freezes_while_it_waits_for_a_message_is_blamed_in_the_end(monkeypatch):
    """A debugger or a frozen control group stops it without its parent being told."""
    monkeypatch.setattr("vermilion.supervisor.watchdog.LONG_HOLD_S", 0.1)
    activities = {"idle": IDLE, "waits": RECEIVING}
    with subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"]) as frozen:
        try:
            children = dict.fromkeys(activities, SimpleNamespace(pid=frozen.pid, paused=False))
            watchdog = Watchdog()
            watchdog.begin()
            assert eventually(lambda: watchdog.overdue(activities, children)) == ["waits"]
        finally:
            frozen.kill()
