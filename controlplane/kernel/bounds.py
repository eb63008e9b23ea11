"""Checks on every entry of a decoded message."""

# ruff: noqa: F403, F405

import cython

if not cython.compiled:
    from controlplane.native import *
else:
    from cython.cimports.controlplane.native import *


def all_within(values: list[int], least: int, most: int) -> bool:
    for value in values:  # noqa: SIM110, since Cython compiles the loop better
        if value < least or value > most:
            return False
    return True


def rows_fit(rows: dict[int, bytes], tors: int, length: i64) -> bool:
    for tor, row in rows.items():  # noqa: SIM110
        if tor >= tors or len(row) != length:
            return False
    return True
