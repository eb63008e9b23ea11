import contextlib
import json
import os
import random
import signal
import socket
import subprocess
import sys
import time

import pytest

import vermilion
from controlplane.transport.keys import create_keys

PORTS = 32


@pytest.fixture
def base_port():
    """The first of a run of free loopback ports, below those given to outgoing connections."""
    while True:
        base = random.SystemRandom().randrange(12000, 27000)
        with contextlib.ExitStack() as stack, contextlib.suppress(OSError):
            for port in range(base, base + PORTS):
                stack.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return base


class Bench:
    """A configuration with keys, and the processes that a test starts on it."""

    def __init__(self, folder, port):
        self.folder, self.port = folder, port
        self.config = folder / "cluster.toml"
        self.processes = []

    def configure(self, tors=2, switches=1, hosts=("127.0.0.1",), **settings):
        settings = {"tors": tors, "switches": switches, "period": "300ms", **settings}
        lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
        lines += ["[network]", f"hosts = {json.dumps(list(hosts))}", f"port = {self.port}"]
        self.config.write_text("\n".join(lines))
        self.hosts = hosts
        self.names = [f"tor-{i}" for i in range(tors)] + [f"switch-{i}" for i in range(switches)]
        create_keys(self.folder / "keys", self.names)

    def spawn(self, *command):
        path = self.folder / f"output-{len(self.processes)}.txt"
        with path.open("w") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        process.output = path.read_text
        self.processes.append(process)
        return process

    def agent(self, role, *flags, prelude=""):
        """`prelude` is Python that runs first, to give the agent another clock or version."""
        code = f"{prelude}\nfrom vermilion.cli.main import main\nmain()"
        agent = ("agent", "--config", self.config, "--role", role)
        return self.spawn(sys.executable, "-c", code, *agent, *flags)

    def agent_on(self, address, role, *flags):
        """Every loopback address is this machine's, so an agent takes the first that is listed."""
        return self.agent(role, "--hosts", ",".join([address, *self.hosts]), *flags)

    def lines(self, folder, agent, event):
        path = self.folder / folder / "logs" / f"{agent}.jsonl"
        whole = path.read_text().split("\n")[:-1] if path.exists() else []
        return [line for line in map(json.loads, whole) if line["event"] == event]

    def until(self, condition):
        deadline = time.monotonic() + 120
        while not (result := condition()):
            assert time.monotonic() < deadline, [p.output() for p in self.processes]
            time.sleep(0.1)
        return result

    def connect(self):
        """Once every agent is there and an epoch is active."""

        def attempt():
            with contextlib.suppress(vermilion.VermilionError):
                return vermilion.connect(config=self.config)

        cluster = self.until(attempt)
        self.until(lambda: (now := cluster.status()).epoch is not None and not now.down)
        return cluster

    def ends(self, process, status=0):
        assert process.wait(120) == status, process.output()
        assert "Traceback" not in process.output()
        return process.output()


@pytest.fixture
def bench(tmp_path, base_port):
    bench = Bench(tmp_path, base_port)
    yield bench
    for process in bench.processes:
        if process.poll() is None:
            process.terminate()  # which mpiexec passes on
            process.send_signal(signal.SIGCONT)
    for process in bench.processes:
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
