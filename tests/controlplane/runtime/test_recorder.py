"""Ledger lines are written piece by piece, and must be what encoding their struct would give."""

import msgspec
import pytest

from controlplane.protocol.commands import GetStatus
from controlplane.protocol.events import LedgerTotals

HEADER = ("event", "agent", "pid", "timestamp", "cluster_ns", "period", "line")


def test_every_ledger_line_has_its_structs_fields_in_order(simulate):
    faults = [(2, "loss", {"rate": 0.2}), (2, "duplicate", {"rate": 0.2})]
    run = simulate(5, faults, traffic="websearch", load=0.5, periods=8)
    run.report()
    ledgers = run.lines(event="ledger")
    assert any(line["lost"] and line["dropped"] for line in ledgers)
    for line in ledgers:
        assert list(line) == [*HEADER, *LedgerTotals.__struct_fields__]
        msgspec.convert(line, LedgerTotals)


@pytest.mark.parametrize("sign", [1, -1])
def test_totals_of_every_length_are_exact(simulate, sign):
    run = simulate(2, periods=2).run_to(1)
    edges = [base**power for base, powers in ((10, 39), (2, 127)) for power in range(powers)]
    for total in [sign * (edge + step) for edge in edges for step in (-1, 0, 1)]:
        run.runner("tor-0").agent.ledger.injected = total
        assert run.command("tor-0", GetStatus()).ledger.injected == total
