"""A broken invariant, as every check gives it and the report lists it."""

import msgspec


class Violation(msgspec.Struct, frozen=True):
    invariant: str
    epoch: int | None
    agents: list[str]
    detail: str
