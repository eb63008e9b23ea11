"""switch-1 of 5 ToRs and 2 switches. It serves shifts 2 and 4, and then three demand slots."""

from controlplane.protocol.messages import Up, Vote, checksum_of, pack_route
from switch_agent.switch import Switch
from tests.bench import Bench
from tests.support import pack_cells

TORS = range(5)


def bench(born=-0.5, **options):
    return Bench(Switch, 1, born, **options)


def circuits(shift):
    return [pack_route((tor + step) % 5 for step in (2, 4, shift, shift, shift)) for tor in TORS]


def vote(epoch, shift):
    matchings = b"".join(circuits(shift))
    return Vote(epoch, f"shift {shift}", checksum_of(matchings), matchings)


def row(tor):
    return b"row %d" % tor


def rows(period, tors=TORS, vote=None, step=0, **fields):
    return [(tor, Up(period, step, b"", row(tor), vote, **fields)) for tor in tors]


def data(period, step=1, tor=0):
    """A byte in the first of its cells, 10 in the next, and 100 in a third."""
    sizes = [1, 10, 100][: 2 + step]
    return tor, Up(period, step, pack_cells([0] * len(sizes), sizes))


def ports(messages):
    """Those that were sent bytes."""
    return [port for port, message in messages if message.cells]


def forwarded(messages):
    return {port: sorted(message.rows) for port, message in messages if message.rows}


def announced(messages):
    return {(told.epoch, told.votes) for _, message in messages if (told := message.announcement)}


def running(shift, **options):
    """In period 1, just after epoch 0 has taken over."""
    switch = bench(**options).give(0.1, *rows(0)).give(1.1, *rows(1, vote=vote(0, shift)))
    return switch.to(1.5).forget()
