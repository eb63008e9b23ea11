"""The settings that a report carries, so that a figure can be traced to its run."""

from typing import Any

from controlplane.model.config import Config
from controlplane.model.fabric import Fabric
from vermilion.run.folder import RunInfo
from vermilion.run.settings import RUN
from vermilion.settings.load import Settings, declared, parse_flags
from vermilion.settings.values import plain_value

_PERIOD_KEYS = ("tors", "switches", "k", "link_rate", "send_time", "reconfigure_time")


def settings_of(info: RunInfo) -> dict[str, Any]:
    """An older folder has only what the agents were given, so its other keys are None."""
    if info.settings:
        return info.settings
    settings: dict[str, Any] = dict.fromkeys([*RUN, "version"])
    for owner in (info.config.fabric, info.config):
        for key, setting in declared(type(owner)).items():
            settings[key] = plain_value(setting, getattr(owner, setting.field))
    return settings | ({"timing": "virtual"} if info.mode == "simulated" else {})


def pace_of(settings: dict[str, Any], compute_time_us: float) -> tuple[int, int]:
    """The run's `Config.stride` and `Config.update_periods`, for those who hold only its report."""
    if not compute_time_us:
        return 1, 1
    keys, fabric = (*_PERIOD_KEYS, "round_robin_switches"), declared(Fabric)
    given = parse_flags(fabric, {key: settings.get(key) for key in keys})
    config = Config(
        fabric=Settings(fabric, given).fabric(), compute_ns=round(compute_time_us * 1e3)
    )
    return config.stride, config.update_periods
