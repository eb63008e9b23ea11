import msgspec
import pytest

from controlplane.model.errors import InputError
from controlplane.model.fabric import Fabric
from vermilion.settings.load import declared, read_settings
from vermilion.settings.values import spell_value

G = 10**9


def fabric_of(**flags):
    return read_settings(declared(Fabric), None, flags).fabric()


def test_a_spread_phase_takes_the_switches_in_turn():
    fabric = Fabric(8, 4, round_robin_switches=2)
    shifts = [fabric.phase_shifts(switch) for switch in range(4)]
    assert shifts == [(1, 0, 5, 0), (2, 0, 6, 0), (0, 3, 0, 7), (0, 4, 0, 0)]


@pytest.mark.parametrize(("width", "words"), [(1, "at least 2"), (5, "1 to 4"), (0, "1 to 4")])
def test_a_phase_that_does_not_fit_is_refused(width, words):
    with pytest.raises(InputError, match=words):
        Fabric(32, 4, round_robin_switches=width)


@pytest.mark.parametrize(
    "rates",
    [
        ["tor-1/switch-0=50Gbps", "tor-0..1=400Gbps", "tor-0=200G"],
        "tor-1/switch-0=50Gbps, tor-0..tor-1 = 400Gbps,tor-0=200G",
        {"tor-1/switch-0": "50Gbps", "tor-0..1": 400 * G, "tor-0": "200G"},
    ],
)
def test_later_rates_win_and_a_link_wins_over_its_tor(rates):
    fabric = fabric_of(tors=3, switches=2, uplink_rate=rates)
    assert fabric.link_rates_bps() == [[200 * G] * 2, [50 * G, 400 * G], [100 * G] * 2]
    assert fabric.tor_rates_bps() == [400 * G, 450 * G, 200 * G]
    assert not fabric.has_equal_rates
    assert {msgspec.json.decode(msgspec.json.encode(fabric), type=Fabric)} == {fabric}
    spelt = spell_value(declared(Fabric)["uplink_rate"], fabric.uplink_rates)
    assert fabric_of(tors=3, switches=2, uplink_rate=spelt) == fabric


@pytest.mark.parametrize(
    ("rate", "words"),
    [
        ("tor-3=1G", "tor-0 to tor-2"),
        ("tor-0/switch-4=1G", "switch-0 to switch-3"),
        ("tor-2..1=1G", "backwards"),
        ("tor-1", "write it like"),
        ("400Gbps", "write it like"),
        ("tor-1=0", "from 1Mbps"),
        ("tor-1=1Mbps", "1 byte"),
    ],
)
def test_a_bad_rate_is_explained(rate, words):
    with pytest.raises(InputError, match=words):
        fabric_of(tors=3, uplink_rate=rate)
