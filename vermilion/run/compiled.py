"""Whether all that agents run was compiled. An updated checkout may have only some of it built."""

from controlplane import schedulers
from controlplane.kernel import decoder, light, link, packing, ports
from node_agent.kernel import estimator, queues
from switch_agent.kernel import crossbar

_KERNELS = (crossbar, decoder, estimator, light, link, packing, ports, queues)

COMPILED = schedulers.COMPILED and not any(str(k.__file__).endswith(".py") for k in _KERNELS)
SLOW_PATH_NOTICE = (
    "Some of the agents' kernels are on their slow path, interpreted; results are the same, and "
    "installing again with a C compiler makes them fast."
    if schedulers.COMPILED
    else schedulers.SLOW_PATH_NOTICE
)
