"""A ToR's side of the commands that change its traffic."""

from controlplane.model.fabric import Fabric
from controlplane.protocol.commands import (
    AnyAnswer,
    AnyCommand,
    ClearTraffic,
    Done,
    FlowStarted,
    Offer,
    Refused,
    SetRate,
    StartFlow,
)
from controlplane.protocol.events import TrafficChanged
from node_agent.queues import Queues
from node_agent.traffic import Player


def inject(
    command: AnyCommand, fabric: Fabric, tor: int, player: Player, queues: Queues
) -> AnyAnswer | None:
    """Carry out a command from the first slot not yet sent. None if it is not about traffic."""
    if isinstance(command, Offer):
        if not player.suits(command.feed):
            return Refused("That traffic is for another fabric.")
        player.offer(command.feed)
        return Done()
    if not isinstance(command, SetRate | StartFlow | ClearTraffic):
        return None
    dst = command.dst
    if dst == tor:
        return Refused(f"ToR {tor} cannot send to itself; pick another destination.")
    if dst is not None and not 0 <= dst < fabric.tors:
        return Refused(f"There is no ToR {dst}; destinations run from 0 to {fabric.tors - 1}.")

    answer: AnyAnswer = Done()
    if isinstance(command, SetRate):
        player.set_rate(command.dst, command.rate_bps)
        description = f"{tor} -> {dst} at {command.rate_bps / 1e9:g} Gbps"
    elif isinstance(command, StartFlow):
        if not command.size_bytes:
            return Refused("A flow needs at least one byte.")
        now_ns = queues.slot * fabric.slot_ns
        answer = FlowStarted(*queues.start_flow(command.dst, command.size_bytes, now_ns))
        description = f"{tor} -> {dst}, a flow of {command.size_bytes / 1e6:g} MB"
    else:
        for cleared in range(fabric.tors) if dst is None else [dst]:
            player.set_rate(cleared, 0)
            queues.forget_flows_to(cleared)
        description = f"{tor} -> {'all' if dst is None else dst} cleared"
    period = queues.slot // fabric.slots
    queues.events.append(TrafficChanged(description, period, dst, queues.rates_bps.copy()))
    return answer
