"""Whether all that agents run was compiled. An updated checkout may have only some of it built."""

from controlplane.model import packing
from controlplane.native import are_compiled
from controlplane.protocol import cell_sums
from controlplane.runtime import decoder, link, ports
from controlplane.schedulers import build
from node_agent import estimator, queues
from switch_agent import crossbar

AGENTS_COMPILED = build.COMPILED and are_compiled(
    cell_sums, crossbar, decoder, estimator, link, packing, ports, queues
)
_PARTLY = (
    "Some of the agents' modules are on their slow path, interpreted; results are the same, and "
    "installing again with a C compiler makes them fast."
)
SLOW_PATH_NOTICES = (
    [] if AGENTS_COMPILED else [_PARTLY if build.COMPILED else build.SLOW_PATH_NOTICE]
)
