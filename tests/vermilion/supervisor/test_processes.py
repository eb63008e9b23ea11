import subprocess
import sys

# In a process of its own, since the supervisor reaps every child that it has.
SLOW_TO_DIE = """
import os, time
from vermilion.supervisor import processes
from vermilion.run.process_faults import carry_out
from controlplane.model.faults import Fault

processes.SIGNAL_S = 0
processes.run_child = lambda *_: (time.sleep(300), os._exit(0))
children = processes.Children(None, None, print, None)
children.fork("tor-0", first=True)
first = children.children["tor-0"].pid
try:
    carry_out(Fault(0, "restart", ("tor-0",)), children)
    os.waitid(os.P_PID, first, os.WEXITED | os.WNOWAIT)
    children.reap()
    assert children.children["tor-0"].pid != first
finally:
    children.signal(["tor-0"], "kill")
"""


def test_a_restart_survives_an_earlier_life_that_is_slow_to_die():
    said = subprocess.check_output([sys.executable, "-c", SLOW_TO_DIE], text=True)
    assert said.splitlines() == ["tor-0 down SIGKILL", "tor-0 running restarted"]
