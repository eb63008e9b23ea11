"""Inject traffic and read status with pyzmq and msgpack alone. Give it a live run's folder."""

import json
import sys
from pathlib import Path

import msgpack
import zmq

sockets = json.loads(Path(sys.argv[1], "run.json").read_text())["sockets"]
tor = zmq.Context().socket(zmq.DEALER)
tor.rcvtimeo, tor.linger = 10_000, 0
tor.connect(f"ipc://{sockets}/tor-0")


def ask(kind, **fields):
    tor.send(msgpack.packb([0, {"type": kind, **fields}]))
    return msgpack.unpackb(tor.recv(), strict_map_key=False)[1]


print(ask("SetRate", dst=1, rate_bps=40 * 10**9))
status = ask("GetStatus")
print({key: status[key] for key in ("channel_version", "period", "epoch", "digest")})
