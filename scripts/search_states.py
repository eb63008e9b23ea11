"""Searches every combination of lost messages and one crash on a tiny fabric."""

import argparse
import gc
import sys
import time

from vermilion.verification.sources import interpret


def main() -> int:
    interpret()
    from controlplane.model.fabric import Fabric
    from vermilion.verification.exhaustive import Search
    from vermilion.verification.local_states import BrokenError

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tors", type=int, default=3)
    parser.add_argument("--switches", type=int, default=2)
    parser.add_argument("--k", type=int, default=2)
    parser.add_argument("--epochs", type=int, default=1)
    parser.add_argument("--no-crash", action="store_true")
    arguments = parser.parse_args()
    fabric = Fabric(arguments.tors, arguments.switches, arguments.k)
    gc.set_threshold(1_000_000)  # the search makes many objects and few cycles
    search, began = (
        Search(fabric, arguments.epochs, crash=not arguments.no_crash),
        time.process_time(),
    )
    try:
        for period in search.run():
            seconds = time.process_time() - began
            print(f"to period {period:.2f}: {search.states:,} states, {seconds:.0f} s", flush=True)
    except BrokenError as error:
        print(f"{error} is broken, {search.now / 1e6:g} ms into the run")
        return 1
    print("Every invariant holds in every state.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
