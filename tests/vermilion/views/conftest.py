import pytest

from vermilion.run.folder import claim_folder
from vermilion.run.settings import load_settings
from vermilion.simulation.planning import plan_simulation
from vermilion.simulation.simulator import Simulator

# Each kind of trouble has a stretch of its own, so that tests can name the epochs.
EVENTFUL = [
    {"period": 0, "action": "traffic", "traffic": "ring", "load": 0.4},
    {"period": 10, "action": "kill", "target": "switch-1"},
    {"period": 15, "action": "restart", "target": "switch-1"},
    {"period": 20, "action": "traffic", "traffic": "permutation", "load": 0.4},
    {"period": 30, "action": "partition", "target": "tor-2"},
    {"period": 34, "action": "heal"},
    {"period": 40, "action": "pause", "target": "tor-3..7"},
    {"period": 44, "action": "resume", "target": "tor-3..7"},
    {"period": 50, "action": "traffic", "traffic": "websearch", "load": 0.6},
]


@pytest.fixture(scope="session")
def simulator(tmp_path_factory):
    """Makes a simulator that has not yet run."""

    def make(events=(), name="run", **options):
        folder = tmp_path_factory.mktemp("views")
        if events:
            tables = ("".join(f"{k} = {v!r}\n" for k, v in event.items()) for event in events)
            options["scenario"] = folder / "scenario.toml"
            options["scenario"].write_text("".join(f"[[event]]\n{table}" for table in tables))
        plan, _ = plan_simulation(load_settings(None, **{"tors": 8, "periods": 20, **options}))
        return Simulator(plan, claim_folder(folder / name))

    return make


@pytest.fixture(scope="session")
def simulate(simulator):
    def run(*arguments, **options):
        made = simulator(*arguments, **options)
        made.run_until()
        return made.run

    return run


@pytest.fixture(scope="session")
def eventful(simulate):
    return simulate(EVENTFUL, name="eventful", periods=90)
