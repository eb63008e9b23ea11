import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controlplane.model.config import QUANTIZERS
from controlplane.model.fabric import Fabric
from controlplane.model.rows import as_gathered, pack, unpack
from tests.controlplane.schedulers.support import demand_of
from vermilion import compute_schedule
from vermilion.traffic.workload import load_workload

FABRIC = Fabric(32)
LOADS = (0.001, 0.003, 0.01, 0.1, 0.55, 1, 4)


def round_trip(estimate, quantizer):
    estimate = np.array(estimate, np.int64)
    assert len(pack(estimate.tobytes(), FABRIC, quantizer)) == 2 * len(estimate)
    return as_gathered(estimate, FABRIC, quantizer)


def at_load(demand, load):
    heaviest = max(demand.sum(0).max(), demand.sum(1).max())
    return demand / heaviest * load * FABRIC.cells * FABRIC.cell_bytes


def kept(demand, load, quantizer):
    quantized = compute_schedule(at_load(demand, load), quantizer=quantizer)
    return quantized.throughput / compute_schedule(demand).throughput


@given(st.integers(0, 2**41))
def test_ours_rounds_up_by_under_a_two_thousandth(estimate):
    assert estimate <= round_trip([estimate], "round-up")[0] <= estimate * (1 + 1 / 2048)


def test_every_code_stands_for_a_different_amount_and_comes_back():
    codes = np.arange(1 << 16).astype("<u2").tobytes()
    (amounts,) = unpack(codes, 1, 1 << 16, FABRIC, "round-up")
    assert amounts[0] == 0 and (np.diff(amounts) > 0).all()
    assert pack(amounts.tobytes(), FABRIC, "round-up") == codes
    assert pack((amounts[:-1] + 1).tobytes(), FABRIC, "round-up") == codes[2:]


@pytest.mark.parametrize("quantizer", QUANTIZERS)
@pytest.mark.parametrize("k", [2, 3, 256])
def test_overload_saturates_and_never_wraps(quantizer, k):
    estimates = np.array([0, *(2**power - 1 for power in range(1, 64))], np.int64)
    codes = np.frombuffer(pack(estimates.tobytes(), Fabric(32, k=k), quantizer), "<u2").astype(
        np.int64
    )
    assert codes[0] == 0 and codes[-1] == 0xFFFF and (np.diff(codes) >= 0).all()


def test_the_papers_rule_rounds_down_to_whole_slots():
    slot = FABRIC.cell_bytes * 3 // 2  # the estimate is first scaled by (k - 1) / k
    estimates = [1, slot - 1, slot, 2 * slot - 1, 7 * slot]
    assert round_trip(estimates, "paper").tolist() == [0, 0, slot, slot, 7 * slot]


@pytest.mark.parametrize("load", LOADS)
@pytest.mark.parametrize("kind", ["dense", "sparse", "skewed", "wide", "small", "incast", "ring"])
def test_ours_costs_under_one_percent_of_throughput(kind, load):
    assert min(kept(demand_of(kind, 32, seed), load, "round-up") for seed in range(10)) > 0.99


@pytest.mark.parametrize("load", LOADS)
def test_ours_costs_under_one_percent_on_the_facebook_trace(facebook_trace, load):
    windows = load_workload(facebook_trace, FABRIC).rates_bps
    assert min(kept(window, load, "round-up") for window in windows) > 0.99


def test_the_papers_rule_loses_light_demand():
    light = compute_schedule(at_load(demand_of("sparse", 32), 0.01), quantizer="paper")
    assert light.digest == compute_schedule(np.zeros((32, 32))).digest
