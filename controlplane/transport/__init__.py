"""The thin asyncio and ZeroMQ layer that runs a host in a real process."""
