"""The one way in for traffic files, whatever they hold."""

import os
from pathlib import Path

from controlplane.model.errors import InputError, unknown
from vermilion.traffic.formats.arrays import NPY_MAGIC, read_npy
from vermilion.traffic.formats.coflow import is_coflow_trace, read_coflows
from vermilion.traffic.formats.connections import is_connection_matrix, read_connections
from vermilion.traffic.formats.delimited import read_table
from vermilion.traffic.formats.detect import read_any_table
from vermilion.traffic.formats.jsonfile import is_json, read_json
from vermilion.traffic.formats.parsed import HostFlows, ParsedTraffic
from vermilion.traffic.formats.source import decode, read_bytes, source_name
from vermilion.traffic.options import COLLECTIVES, PATTERNS, ReadOptions


def read_traffic(source: str | Path, options: ReadOptions) -> ParsedTraffic:
    """What a file, or standard input for "-", holds. Its content decides, never its name."""
    is_bare_word = isinstance(source, str) and source != "-" and not {".", "/"} & set(source)
    if is_bare_word and not os.path.lexists(source):
        if str(source) in COLLECTIVES:
            raise InputError(f"A collective needs a size, as in {source}:100MB.")
        sized = [f"{name}:SIZE" for name in COLLECTIVES]
        raise unknown("traffic pattern or file", source, [*PATTERNS, *sized])
    name = source_name(source)
    parsed = _read(read_bytes(source), name, options)
    if options.hosts_per_rack > 1 and not isinstance(parsed, HostFlows):
        parsed.notices.append(
            f"Hosts per rack is not used: {name} is a {parsed.kind}, which counts racks."
        )
    return parsed


def _read(data: bytes, name: str, options: ReadOptions) -> ParsedTraffic:
    layout = options.layout
    if data.startswith(NPY_MAGIC):
        if layout not in (None, "matrix"):
            raise InputError(f"{name} is a .npy file, which is read only as a plain matrix.")
        return read_npy(data, name)
    text = decode(data, name)
    del data  # so that a large file is held once
    if is_json(text):
        return read_json(text, name, layout)
    if layout in ("by-source", "by-destination"):
        raise InputError(f"The input format {layout} is for JSON objects, and {name} is not JSON.")
    table = read_table(text, name, options.decimal_mark)
    del text
    if layout == "connections" or (layout is None and is_connection_matrix(table)):
        return read_connections(table)
    if layout == "coflow" or (layout is None and is_coflow_trace(table)):
        return read_coflows(table)
    return read_any_table(table, layout)
