"""tor-1 of 5 ToRs and 2 switches. Its round robin reaches 2 and 4 by one, 3 and 0 by the other."""

from array import array

from msgspec.structs import replace

from controlplane.protocol import computation
from controlplane.protocol.commands import SetRate
from controlplane.protocol.computation import missing_from
from controlplane.protocol.messages import Announcement, Down, Up, pack_route, row_length
from node_agent.tor import Tor
from tests.bench import Bench, ns

OTHERS = (0, 2, 3, 4)
IDLE = bytes(row_length(5, 2))  # its own row, without traffic
SCHEDULE = computation.compute(dict.fromkeys(range(5), IDLE), Bench(Tor, 1).config)


def bench(born=-0.5, **options):
    return Bench(Tor, 1, born, **options)


def busy(born=-0.5, **options):
    """With more for every destination than it can send."""
    tor = bench(born, **options)
    for dst in OTHERS:
        tor.agent.command(SetRate(dst, 10**12))
    return tor


def rows(*tors):
    return {tor: bytes([tor + 1]).ljust(len(IDLE), b"\0") for tor in tors}


def down(period, tors=(), *, absent=(), cells=b"", at=0.3, **fields):
    return Down(period, cells, rows(*tors), list(absent), ns(period + at), **fields)


def told(epoch, *route, digest="a", votes=5):
    return Announcement(epoch, digest, pack_route(route), votes)


def hear(tor, period, tors=OTHERS, switches=(0, 1), **fields):
    """What those switches say in that period's round-robin phase."""
    return tor.give(period + 0.4, *[(s, down(period, tors, **fields)) for s in switches])


def routes(messages):
    """By switch: where each cell's bytes are meant to go."""
    return {
        switch: [cell & 0xFFFF if cell else None for cell in array("q", message.cells)]
        for switch, message in messages
        if isinstance(message, Up) and message.cells
    }


def jobs(tor):
    taken = tor.agent.jobs.copy()
    tor.agent.jobs.clear()
    return taken


def compute(tor, time, digest="a"):
    """Finish its one job at that time, with a made-up schedule."""
    (job,) = jobs(tor)
    dead = missing_from(job.rows, tor.fabric.tors)
    candidate = replace(SCHEDULE, digest=digest, dead_tors=dead, dead_switches=[1])
    tor.to(time).agent.computed(job, candidate, 7000, ns(time))
    return tor


def votes(messages):
    return [up.vote for _, up in messages if isinstance(up, Up) and up.vote]
