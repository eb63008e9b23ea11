"""A switch dies and comes back, a period at a time, on a clock that moves only when asked."""

import vermilion

with vermilion.simulate(16, traffic="ring", load=0.3, seed=1) as cluster:
    tor = cluster.tor(0)
    print(f"Before: a flow takes {tor.inject(dst=9, size='10MB').wait():.0f} µs")

    for change in (cluster.kill, cluster.restart):
        change("switch-1")
        for _ in range(6):
            cluster.wait(periods=1)
            status = cluster.status()
            print(
                f"period {status.period}: epoch {status.epoch} on {status.switches_on_epoch} "
                f"switches, throughput {tor.schedule().throughput:.3f}"
            )
        print(f"After {change.__name__}: it takes {tor.inject(dst=9, size='10MB').wait():.0f} µs")

print(f"The run is {cluster.report()['verdict']}")
