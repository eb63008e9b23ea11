"""SNDlib's XML: the nodes of a network, and the demands between them."""

import io
import math
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from controlplane.model.errors import InputError
from vermilion.traffic.formats.fields import number, quote
from vermilion.traffic.formats.matrixfile import check_racks
from vermilion.traffic.formats.parsed import RackMatrix
from vermilion.traffic.formats.source import normalized
from vermilion.traffic.options import LAYOUTS

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

_START = re.compile(r"\s*<(?:\?xml|!--|!DOCTYPE|[\w:]+(?:\s+[\w:]+=|>\s*<))", re.IGNORECASE)


def is_xml(text: str) -> bool:
    return bool(_START.match(text))


def read_sndlib(text: str, name: str) -> RackMatrix:
    racks: dict[str, int] = {}
    demands: dict[tuple[str, str], float] = {}
    repeats = 0
    for tag, element in _elements(text, name):
        if tag == "node":
            label = normalized(element.get("id", "").strip())
            if not label or label in racks:
                problem = f"the node {quote(label)} twice" if label else "a node with no id"
                raise InputError(f"{name} has {problem}.")
            racks[label] = len(racks)
            check_racks(len(racks), name)
        elif tag == "demand":
            pair, value = _demand(element, name)
            repeats += pair in demands
            demands[pair] = demands.get(pair, 0.0) + value
        if tag in ("node", "demand", "link"):
            element.clear()
    if not racks:
        raise InputError(f"{name} has no node elements; the only XML that is read is SNDlib's.")
    matrix = np.zeros((len(racks), len(racks)))
    for (source, target), value in demands.items():
        for end in (source, target):
            if end not in racks:
                raise InputError(f"A demand in {name} names {quote(end)}, which is not a node.")
        matrix[racks[source], racks[target]] = value
    notices = [f"Demands that repeat a pair are added up: {repeats:,} in {name}."] * bool(repeats)
    return RackMatrix(matrix, list(racks), notices, "list of pairs", LAYOUTS["sndlib"])


def _tag(element: "Element") -> str:
    return element.tag.rpartition("}")[2]


def _elements(text: str, name: str) -> Iterator[tuple[str, "Element"]]:
    """Each element as it ends, with its tag less the namespace."""
    from defusedxml import DefusedXmlException, ElementTree

    stripped = text.lstrip()  # nothing may come before the declaration
    try:
        events = ElementTree.iterparse(io.StringIO(stripped), ("start", "end"))
        if (root := _tag(next(events)[1])) != "network":
            raise InputError(
                f"{name} is XML with the root {quote(root)}; the only XML that is read is "
                "SNDlib's, with the root 'network'."
            )
        yield from ((_tag(element), element) for event, element in events if event == "end")
    except DefusedXmlException:
        raise InputError(f"{name} declares XML entities, which are refused; remove them.") from None
    except ElementTree.ParseError as error:
        line, column = error.position
        line += text.count("\n", 0, len(text) - len(stripped))
        problem = f"this is not valid XML ({str(error).partition(':')[0]})"
        raise InputError(f"{name}, line {line}, column {column + 1}: {problem}.") from None


def _demand(element: "Element", name: str) -> tuple[tuple[str, str], float]:
    parts = {_tag(child): normalized((child.text or "").strip()) for child in element}
    which = f"{name}, demand {quote(element.get('id', ''))}"
    for part in ("source", "target", "demandValue"):
        if not parts.get(part):
            raise InputError(f"{which}: it has no {part}.")
    text = parts["demandValue"]
    value = None if "," in text else number(text)
    if value is None or not 0 <= value < math.inf:
        raise InputError(f"{which}: its value is a number from 0 up, like 12.5, not {quote(text)}.")
    return (parts["source"], parts["target"]), value
