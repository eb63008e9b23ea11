from pathlib import Path

import pytest

from controlplane.model.errors import InputError
from vermilion.evaluate.fct.settings import FCT
from vermilion.evaluate.throughput.settings import THROUGHPUT
from vermilion.run.settings import RUN, config_of, load_settings
from vermilion.settings.load import read_settings
from vermilion.simulation.planning import plan_simulation

ROOT = Path(__file__).parents[3]


def saved(tmp_path, text, encoding="utf-8"):
    (tmp_path / "file.toml").write_bytes(text.encode(encoding))
    return tmp_path / "file.toml"


def test_flags_override_the_file_which_overrides_the_defaults(tmp_path):
    path = saved(tmp_path, 'tors = 8\nk = 5\nswitches = 2\nperiods = 7\nperiod = "50ms"')
    config = config_of(load_settings(path, k=2, switches=None, duration="1s"), "elastic")
    fabric = config.fabric
    assert (fabric.tors, fabric.k, fabric.switches, config.algorithm) == (8, 2, 2, "optimal")
    assert config.periods == 20


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    assert load_settings(saved(tmp_path, 'send_time = "9µs"\r\n', encoding)).send_time == 9000


def test_files_named_in_a_file_are_found_beside_it(tmp_path):
    (tmp_path / "m.csv").write_text("0,1\n1,0\n")
    assert load_settings(saved(tmp_path, 'traffic = "m.csv"')).traffic == tmp_path / "m.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("swiches = 2", "Unknown key 'swiches'; did you mean 'switches'"),
        ('algorithm = "optimum"', "did you mean 'optimal'"),
        ("period = 100", "period: A time needs a unit"),
        ("k = 2.5", "k: Expected a whole number"),
        ("ewma_weight = 0", "ewma_weight: Must be from"),
        ("tors = ", "not valid TOML"),
        ("format = 2", "this release reads format 1"),
    ],
)
def test_a_bad_configuration_names_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_settings(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ('period = 1\naction = "kil"', "event 1: Unknown action 'kil'; did you mean 'kill'"),
        ('period = 1\naction = "kill"', "needs `target`"),
        ('period = 1\naction = "kill"\ntarget = "tor-4"', "no agent 'tor-4'"),
        ('period = 1\naction = "kill"\ntraget = "tor-1"', "did you mean 'target'"),
        ('period = -1\naction = "heal"', "from 0 up"),
        ('period = 1\naction = "loss"\nrate = 5', "from 0 to 1"),
        ('period = 1\naction = "delay"\ntime = "9s"', "16 periods at most"),
        ('period = 1\naction = "partition"\ntarget = "tor-0"\npeer = "tor-1"', "none between"),
        ('period = 1\naction = "traffic"\ntraffic = "rnig"', "ring"),
    ],
)
def test_a_bad_scenario_names_the_event_and_the_cause(tmp_path, event, message):
    settings = load_settings(None, tors=4, scenario=saved(tmp_path, f"[[event]]\n{event}"))
    with pytest.raises(InputError, match=message):
        plan_simulation(settings)


@pytest.mark.parametrize("name", ["ring", "slow-compute", "odd-fabric"])
def test_each_example_runs_as_it_is(cli, name):
    result = cli("simulate", "--config", ROOT / "configs" / f"{name}.toml", "--periods", 10)
    assert result.stdout.startswith("SOUND")


def test_every_key_is_in_the_manual():
    manual = (ROOT / "docs" / "configuration.md").read_text()
    assert [key for key in RUN if f"`{key}`" not in manual] == []


def test_a_format_1_configuration_and_scenario_open_whole():
    plan, _ = plan_simulation(load_settings(ROOT / "tests" / "samples" / "config-format-1.toml"))
    assert (plan.config.fabric.send_ns, plan.config.periods) == (450_000, 9)
    assert (len(plan.faults), len(plan.offerings)) == (10, 3)
    assert plan.faults[3].offset_ns == -2_000_000


def test_a_count_may_group_its_digits():
    assert load_settings(None, periods="10_000").periods == 10_000


def test_an_evaluation_finds_listed_files_beside_its_file_and_none_hides_a_pattern(tmp_path):
    for name in ("uniform", "sizes.txt"):
        (tmp_path / name).touch()
    fct = read_settings(FCT, saved(tmp_path, 'traffic = "uniform"\nflow_sizes = ["sizes.txt"]'), {})
    assert (fct.traffic, fct.flow_sizes) == ("uniform", [tmp_path / "sizes.txt"])
    path = saved(tmp_path, 'traffic = ["uniform", "./uniform"]')
    assert read_settings(THROUGHPUT, path, {}).traffic == ("uniform", tmp_path / "uniform")
