"""ZeroMQ, asyncio, keys and the rendezvous: what puts a runner in a real process."""
