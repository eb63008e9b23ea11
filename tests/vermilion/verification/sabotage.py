"""Break one rule of the protocol at a time, and see both the audit and the search catch it.

test_checks_can_fail.py runs these from the sources, since compiled classes cannot be patched.
"""

import json
import shlex

import pytest
from typer.testing import CliRunner

from controlplane.model.fabric import Fabric
from node_agent.uplinks import Uplink
from switch_agent.crossbar import Crossbar
from switch_agent.switch import Switch
from vermilion.cli.main import build_app
from vermilion.verification.exhaustive import Search
from vermilion.verification.local_states import BrokenError


def accept_a_minority(patch):
    patch.setattr("controlplane.protocol.majority.quorum", lambda voters: voters // 2)


def trust_an_old_announcement(patch):
    def told(self, interval):
        return self.announcements[max(self.announcements)] if self.announcements else None

    patch.setattr(Uplink, "told", told)


def activate_on_announcing(patch):
    decide = Switch._decide

    def advance(self, now, advance=Switch.advance):
        self.time = now
        advance(self, now)

    def hasty(self):
        setting = decide(self)
        self._activate(self.tick, self.time)
        return setting

    patch.setattr(Switch, "advance", advance)
    patch.setattr(Switch, "_decide", hasty)


def leak_bytes(patch):
    patch.setattr(Crossbar, "steer_data", lambda *_: 0)


def story(simulate):
    """Demand moves all the time. An announcement is lost, and then the fabric splits in half."""
    faults = [
        (3, "loss", {"rate": 0.3, "target": "switch-0", "one_way": True}),
        (10, "partition", {"target": ["tor-0..2", "switch-0..1"]}),
    ]
    return simulate(6, faults, periods=16, restless=True)


def test_the_story_is_sound_with_every_rule_in_place(simulate):
    assert story(simulate).sound_report().bytes.delivered > 0


@pytest.mark.parametrize(
    ("sabotage", "invariants"),
    [
        (accept_a_minority, {"majority", "one_schedule_per_epoch"}),
        (trust_an_old_announcement, {"no_misdelivery"}),
        (activate_on_announcing, {"activation_at_phase_end"}),
        (leak_bytes, {"bytes_conserved"}),
    ],
)
def test_the_audit_catches(simulate, monkeypatch, sabotage, invariants):
    sabotage(monkeypatch)
    report = story(simulate).report()
    assert {violation.invariant for violation in report.violations} == invariants
    assert (report.verdict, report.exit_status) == ("broken", 1)
    assert all(violation.agents for violation in report.violations)


def test_the_search_finds_nothing_with_every_rule_in_place():
    search = Search(Fabric(2, 2, 2), 1, crash=True)
    assert list(search.run())[-1] == 2
    assert search.states > 10_000


@pytest.mark.parametrize(
    ("sabotage", "invariant"),
    [
        (accept_a_minority, "majority|one_schedule_per_epoch"),
        (trust_an_old_announcement, "no_misdelivery"),
        (activate_on_announcing, "activation_at_phase_end"),
    ],
)
def test_the_search_catches(monkeypatch, sabotage, invariant):
    sabotage(monkeypatch)
    with pytest.raises(BrokenError, match=invariant):
        list(Search(Fabric(3, 1, 2), 1, crash=False).run())


def test_a_failing_seed_prints_the_command_that_replays_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("switch_agent.crossbar.Crossbar.steer_data", lambda *_: 0)
    result = CliRunner().invoke(build_app(), ["simulate", "4", "--chaos", "--seed", "2", "--json"])
    command = result.stderr.partition("Replay it with: ")[2].splitlines()[0]
    again = CliRunner().invoke(build_app(), [*shlex.split(command)[1:], "--json"])
    assert (result.exit_code, again.exit_code) == (1, 1)
    assert json.loads(result.stdout)["violations"] == json.loads(again.stdout)["violations"] != []
