"""Huge sets of equal-length tuples, as decision diagrams that share their common parts."""

from collections.abc import Callable, Iterable, Sequence

EMPTY, END = 0, 1


class StateSets:
    """A set is the number of a node. A node maps each first item to the set of what may follow."""

    def __init__(self) -> None:
        self._nodes: list[dict[int, int]] = [{}, {}]
        self._numbers: dict[frozenset[tuple[int, int]], int] = {frozenset(): EMPTY}
        self._unions: dict[tuple[int, int], int] = {}

    def single(self, items: Sequence[int]) -> int:
        node = END
        for item in reversed(items):
            node = self._node({item: node})
        return node

    def union(self, one: int, other: int) -> int:
        if one == other or not (one and other):
            return one or other
        key = (one, other) if one < other else (other, one)
        if key not in self._unions:
            edges = dict(self._nodes[one])
            for item, rest in self._nodes[other].items():
                edges[item] = self.union(edges.get(item, EMPTY), rest)
            self._unions[key] = self._node(edges)
        return self._unions[key]

    def rewrite(self, root: int, place: int, change: Callable[[int], Iterable[int]]) -> int:
        """Replace each tuple's item at `place` by each of `change(item)`: by none, to drop it."""
        done: dict[int, int] = {}

        def visit(node: int, depth: int) -> int:
            if node not in done:
                edges: dict[int, int] = {}
                for item, rest in self._nodes[node].items():
                    if depth == place:
                        for new in change(item):
                            edges[new] = self.union(edges.get(new, EMPTY), rest)
                    elif kept := visit(rest, depth + 1):
                        edges[item] = kept
                done[node] = self._node(edges)
            return done[node]

        return visit(root, 0)

    def keep(self, root: int, place: int, items: set[int]) -> int:
        return self.rewrite(root, place, lambda item: [item] if item in items else [])

    def items_at(self, root: int, place: int) -> set[int]:
        level = {root}
        for _ in range(place):
            level = {rest for node in level for rest in self._nodes[node].values()}
        return {item for node in level for item in self._nodes[node]}

    def count(self, root: int) -> int:
        counts = {EMPTY: 0, END: 1}

        def visit(node: int) -> int:
            if node not in counts:
                counts[node] = sum(map(visit, self._nodes[node].values()))
            return counts[node]

        return visit(root)

    def collect(self, root: int) -> int:
        """Forget every set but this one, which gets a new number."""
        nodes, copies = self._nodes, {EMPTY: EMPTY, END: END}
        self._nodes, self._numbers, self._unions = [{}, {}], {frozenset(): EMPTY}, {}

        def copy(node: int) -> int:
            if node not in copies:
                copies[node] = self._node({item: copy(rest) for item, rest in nodes[node].items()})
            return copies[node]

        return copy(root)

    def _node(self, edges: dict[int, int]) -> int:
        number = self._numbers.setdefault(frozenset(edges.items()), len(self._nodes))
        if number == len(self._nodes):
            self._nodes.append(edges)
        return number
