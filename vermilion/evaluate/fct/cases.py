"""Which systems a study runs, and which of them cannot model its settings."""

from dataclasses import dataclass

import numpy as np

from controlplane.model.config import ALGORITHMS
from controlplane.model.errors import InputError
from controlplane.schedulers.custom import Algorithm
from vermilion.evaluate.fct.links import uplink_rates_bps
from vermilion.evaluate.fct.parameters import Setup
from vermilion.evaluate.fct.settings import BASELINES, CLOSED_LOOP
from vermilion.settings.load import Settings
from vermilion.text.terminal import Notify


@dataclass(frozen=True)
class System:
    name: str
    algorithm: Algorithm | None = None
    """Vermilion's scheduler, or None for one of the baselines."""
    closed_loop: bool = False


def system_of(name: str) -> System:
    if name in BASELINES:
        return System(name)
    return System(name, name.removesuffix(CLOSED_LOOP), name.endswith(CLOSED_LOOP))


def choose_cases(settings: Settings, setup: Setup, notify: Notify) -> list[tuple[System, str]]:
    """Each system with each service. One that cannot run is an error if it was asked for."""
    cases = []
    for system in _systems(settings, notify):
        for service in settings.service:
            if not (need := _unmet_need(system, service, setup)):
                cases.append((system, service))
            elif "system" in settings.given:
                raise InputError(f"{system.name} {need}.")
            else:
                notify(f"{system.name} is left out, since it {need}.")
    baselines = dict.fromkeys(system.name for system, _ in cases if system.algorithm is None)
    if baselines and setup.fabric.is_spread:
        notify(
            "--round-robin-switches does not affect the systems that have no round-robin phase: "
            f"{', '.join(baselines)}."
        )
    return cases


def _systems(settings: Settings, notify: Notify) -> list[System]:
    names, algorithm = list(settings.system), settings.given.get("algorithm")
    if algorithm in ALGORITHMS:
        both = [algorithm, algorithm + CLOSED_LOOP]
        if "system" not in settings.given:
            names += both
        elif not set(both) & set(names):
            notify(f"The algorithm {algorithm} is not run, since --system does not name it.")
    return [system_of(name) for name in dict.fromkeys(names)]


def _unmet_need(system: System, service: str, setup: Setup) -> str | None:
    if system.name != "opera":
        return None
    if setup.fabric.switches < 2:
        return "needs at least two switches, as one is always changing"
    if np.ptp(uplink_rates_bps(setup)):
        return "needs uplinks of equal rate, as its paths take no account of --uplink-rate"
    if setup.packet_bytes and service == "shortest-first":
        return "cannot serve shortest first with --packet-size, as its packets queue in order"
    return None
