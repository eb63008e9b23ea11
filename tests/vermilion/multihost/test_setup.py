"""What an agent makes of its configuration, keys, rank and folder before it meets anyone."""

import json
import shutil
from pathlib import Path

import pytest

from controlplane.model.config import Config
from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from controlplane.transport.keys import Keyring, create_keys
from vermilion.multihost import addresses
from vermilion.multihost.folder import join_folder
from vermilion.multihost.roles import choose_role
from vermilion.multihost.shared_settings import common_period_ns, shared_settings
from vermilion.run.deployment import Deployment, load_deployment, parse_hosts
from vermilion.run.folder import RunInfo, open_runs, recent_folders
from vermilion.run.scenario import plan_run
from vermilion.run.settings import config_of, load_settings

ROOT = Path(__file__).parents[3]
FABRIC = Fabric(4, 2)


@pytest.mark.parametrize(
    ("environment", "role"),
    [
        ({"PMI_RANK": "0", "PMI_SIZE": "6"}, "tor-0"),
        ({"OMPI_COMM_WORLD_RANK": "4", "OMPI_COMM_WORLD_SIZE": "6"}, "switch-0"),
        ({"SLURM_PROCID": "5", "SLURM_NTASKS": "6"}, "switch-1"),
        ({"SLURM_PROCID": "0", "SLURM_JOB_ID": "7", "SLURM_STEP_ID": "0"}, "tor-0"),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "2", "PMI_RANK": "3", "PMI_SIZE": "6"}, "tor-3"),
    ],
)
def test_a_rank_gives_the_role_unless_a_flag_does(environment, role):
    assert choose_role(None, FABRIC, environment) == role
    assert choose_role("tor-2", FABRIC, environment) == "tor-2"


@pytest.mark.parametrize(
    ("role", "environment", "message"),
    [
        (None, {}, "Give --role"),
        (None, {"PMI_RANK": "0", "PMI_SIZE": "4"}, "with -n 6"),
        (None, {"SLURM_PROCID": "-1"}, "not a rank from 0 to 5"),
        (None, {"SLURM_PROCID": "0", "SLURM_JOB_ID": "7", "SLURM_NTASKS": "6"}, "`srun -n 6 "),
        (None, {"SLURM_PROCID": "0", "SLURM_JOB_ID": "7", "SLURM_STEP_ID": "4294967290"}, "srun"),
        ("tor-4", {}, "no agent 'tor-4'"),
        ("tor-0..1", {}, "one agent"),
    ],
)
def test_a_bad_role_is_explained(role, environment, message):
    with pytest.raises(InputError, match=message):
        choose_role(role, FABRIC, environment)


def test_host_lists():
    assert parse_hosts("n[08-10,3].lab, b,b") == (
        "n08.lab",
        "n09.lab",
        "n10.lab",
        "n3.lab",
        "b",
    )
    assert parse_hosts(["::1", "a b"]) == ("::1", "a", "b")
    assert parse_hosts("r[1-2]n[09-10],x") == ("r1n09", "r1n10", "r2n09", "r2n10", "x")
    assert len(parse_hosts("a[1-4]b[1-8]c[1-8].lab")) == 256


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("network = 1", "is a table"),
        ('[network]\nhost = "a"', "did you mean 'hosts'"),
        ("[network]\nhosts = []", "at least one"),
        ("[network]\nhosts = [1]", "in quotes"),
        ('[network]\nhosts = "a:80"', "port has its own key"),
        ('[network]\nhosts = "*"', "not a host's name"),
        ('[network]\nhosts = "n[1-999999999]"', "limit of 256"),
        ('[network]\nhosts = "n[3-1]"', "backwards"),
        ('[network]\nhosts = "r[1-2]n[3-1]"', "backwards"),
        ('[network]\nhosts = "r[1-999999]n[1-999999]c[1-999999]"', "limit of 256"),
        ('[network]\nhosts = "r[1-2]n[1-"', "brackets hold ranges"),
        ("[network]\nport = 80", "network.port: Must be at least 1024"),
        ("[network]\nkeys = false", "folder's name"),
    ],
)
def test_a_bad_network_table_is_explained(tmp_path, table, message):
    (path := tmp_path / "c.toml").write_text(table)
    with pytest.raises(InputError, match=message):
        load_deployment(path)


def test_the_default_and_the_example_stay_on_loopback():
    example = ROOT / "configs" / "hosts.toml"
    assert load_deployment(None).hosts == load_deployment(example).hosts == ("127.0.0.1",)
    assert load_deployment(example).keys == str(ROOT / "configs" / "keys")
    assert load_deployment(example, port=2000).port == 2000
    assert load_settings(example).tors == 8


def test_each_host_gets_one_address_that_the_others_can_reach(monkeypatch):
    with pytest.raises(InputError, match="no one host's address"):
        addresses.resolve(("0.0.0.0",))
    known = {"here": "127.0.1.1", "there": "192.0.2.2", "alias": "192.0.2.2"}
    monkeypatch.setattr(addresses, "_address_of", lambda host: known.get(host, host))
    monkeypatch.setattr(addresses, "_address_towards", {"192.0.2.2": "192.0.2.1"}.get)
    assert addresses.resolve(("here", "there", "alias")) == ["192.0.2.1", "192.0.2.2"]
    with pytest.raises(InputError, match=r"cannot reach 127\.0\.0\.1"):
        addresses.resolve(("127.0.0.1", "there"))


def test_keys_are_private_and_never_overwritten(cli, tmp_path):
    made = json.loads(cli("keys", 2, "--switches", 1, "--json").stdout)
    folder = Path(made["keys"])
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    assert {"tor-0.key", "tor-1.key", "switch-0.key", "operator.key"} < before.keys()
    assert not any(path.stat().st_mode & 0o077 for path in (folder, *folder.iterdir()))
    with pytest.raises(InputError, match="never overwritten"):
        create_keys(folder, ["tor-0"])
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert list(tmp_path.iterdir()) == [folder]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (shutil.rmtree, "vermilion keys"),
        (lambda keys: (keys / "tor-0.key").unlink(), "Cannot read"),
        (lambda keys: (keys / "tor-0.key").chmod(0o644), "chmod 600"),
        (lambda keys: (keys / "tor-0.key").write_text("{"), "not as `vermilion keys` wrote it"),
        (lambda keys: (keys / "tor-0.key").write_text('{"format": 2}'), "later release"),
        (lambda keys: shutil.copy(keys / "tor-1.key", keys / "tor-0.key"), "is not the key"),
    ],
)
def test_bad_keys_are_explained(tmp_path, spoil, message):
    create_keys(tmp_path / "keys", ["tor-0", "tor-1"])
    spoil(tmp_path / "keys")
    with pytest.raises(InputError, match=message):
        Keyring(tmp_path / "keys", "tor-0")


def test_keys_of_format_1_still_read(tmp_path):
    # The pair is the test vector of RFC 7748, section 6.1.
    secret = "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"
    public = "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"
    allowed = f'{{"format": 1, "public_keys": {{"tor-0": "{public}"}}}}\r\n'
    (tmp_path / "allowed.json").write_text(allowed, "utf-8-sig")
    (tmp_path / "tor-0.key").touch(0o600)
    (tmp_path / "tor-0.key").write_text(f'{{"format": 1, "secret_key": "{secret}"}}')
    assert Keyring(tmp_path, "tor-0").owners == {bytes.fromhex(public): "tor-0"}


def settings(**flags):
    settings = load_settings(None, **{"tors": 4, "traffic": "ring", **flags})
    return shared_settings(plan_run(settings, config_of(settings, "strict", 10**8))[0])


@pytest.mark.parametrize(
    ("key", "value", "shown"),
    [
        ("tors", 5, "5"),
        ("switches", 2, "2"),
        ("k", 2, "2"),
        ("algorithm", "paper", "paper"),
        ("quantizer", "paper", "paper"),
        ("link_rate", "40Gbps", "40Gbps"),
        ("send_time", "4501ns", "4.501us"),
        ("period", "0.25s", "250ms"),
        ("pace", "slot", "slot"),
        ("periods", 7, "7"),
        ("round_robin_switches", 2, "2"),
        ("uplink_rate", ["tor-1=50Gbps"], "tor-1=50Gbps"),
    ],
)
def test_terms_go_by_the_names_that_users_know(key, value, shown):
    assert settings() == settings()
    assert settings(**{key: value})[key] == shown != settings().get(key)


def test_traffic_is_compared_by_content():
    assert settings(load=0.4)["traffic"] != settings(load=0.5)["traffic"]


@pytest.mark.parametrize("key", ["algorithm", "estimator"])
def test_a_plugin_is_compared_by_its_code_and_not_its_folder(tmp_path, key):
    def shared(path, code="def f(): pass\ndef g(): pass", called="f"):
        (tmp_path / path).parent.mkdir(exist_ok=True)
        (tmp_path / path).write_text(code)
        return settings(**{key: f"{tmp_path / path}:{called}"})

    first = shared("a/mine.py")
    assert shared("b/mine.py") == first
    assert shared("c/mine.py", "def f(): return 1")[key] != first[key]
    assert shared("d/mine.py", called="g")[key] != first[key]


def test_the_default_period_grows_with_the_fabric():
    periods = [common_period_ns(Fabric(tors), "phase", "optimal") for tors in (4, 32, 256)]
    assert 10**8 == periods[0] < periods[1] < periods[2]


def info(run_id, keys="keys"):
    return RunInfo(
        mode="live",
        config=Config(fabric=FABRIC, run_id=run_id),
        origin_unix_ns=2 * 10**18 + run_id,
        scheduler_version=1,
        network=Deployment(("127.0.0.1",), 2000, keys),
    )


def test_a_folder_takes_one_run_only(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    for agent in ("tor-0", "tor-1"):
        join_folder(tmp_path / "run", info(1), agent)
    assert recent_folders() == [tmp_path / "run"]
    before = sorted(tmp_path.glob("run/**/*"))
    for folder in (tmp_path / "run", tmp_path, tmp_path / "run" / "run.json"):
        with pytest.raises(InputError, match="already in use"):
            join_folder(folder, info(2), "tor-2")
    assert sorted(tmp_path.glob("run/**/*")) == before


def test_only_folders_of_one_run_are_merged(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    a, other, b = (tmp_path / name for name in ("a", "other", "b"))
    join_folder(a, info(1), "tor-0")
    join_folder(other, info(2), "tor-0")
    join_folder(b, info(1, keys="elsewhere"), "tor-1")
    runs = open_runs([a, other, b, a])
    assert [(run.folder, run.others) for run in runs] == [(a, (b,)), (other, ())]
