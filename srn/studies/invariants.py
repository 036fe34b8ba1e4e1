"""Place invariants: weighted sums of tokens that no firing changes."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from srn.net.binding import BoundNet
from srn.net.expression import Expr

# Minimal invariants can be exponentially many, so the search has a budget of comparisons.
_MOST_STEPS = 3_000_000

Column = tuple[str, Expr | None]


class _Row(NamedTuple):
    weights: dict[int, int]
    #: What each transition that is not yet balanced does to the weighted sum.
    changes: dict[Column, int]


def place_invariants(net: BoundNet) -> list[dict[int, int]] | None:
    """The minimal invariants with positive weights, by Farkas's method; None if they are too many to find.

    A multiplicity that depends on the marking must cancel by itself, as it does in `n * a -> n * b`.
    """
    changes: list[Counter[Column]] = [Counter() for _ in net.places]
    for transition in net.transitions:
        for sign, arcs in ((-1, transition.inputs), (1, transition.outputs)):
            for arc in arcs:
                count = arc.multiplicity
                whole = count.op == "number" and count.value.is_integer()
                column = transition.name, None if whole else count
                changes[net.place_index[arc.place]][column] += sign * (int(count.value) if whole else 1)
    rows = {place: _Row({place: 1}, {c: n for c, n in change.items() if n}) for place, change in enumerate(changes)}
    touching: dict[Column, set[int]] = defaultdict(set)
    holding = {place: {place} for place in rows}
    for key, row in rows.items():
        for column in row.changes:
            touching[column].add(key)

    steps, next_key = 0, len(rows)
    for column in sorted(touching, key=lambda column: len(touching[column])):
        involved = {key: rows[key] for key in touching[column] if key in rows}
        gaining = [key for key, row in involved.items() if row.changes[column] > 0]
        losing = [key for key, row in involved.items() if row.changes[column] < 0]
        combined = []
        for first in gaining:
            for second in losing:
                support = rows[first].weights.keys() | rows[second].weights.keys()
                others = set().union(*(holding[place] for place in support)) - {first, second}
                steps += len(support) // 20 + len(others) + 1
                if steps > _MOST_STEPS:
                    return None
                if not any(rows[other].weights.keys() <= support for other in others):
                    combined.append(_cancel(rows[first], rows[second], column))
        for key in involved:
            for place in rows.pop(key).weights:
                holding[place].discard(key)
        for row in combined:
            rows[next_key] = row
            for place in row.weights:
                holding[place].add(next_key)
            for other_column in row.changes:
                touching[other_column].add(next_key)
            next_key += 1
            steps += len(row.weights)
    return sorted((dict(sorted(row.weights.items())) for row in rows.values()), key=list)


def _cancel(first: _Row, second: _Row, column: Column) -> _Row:
    a, b = -second.changes[column], first.changes[column]
    weights = {p: a * first.weights.get(p, 0) + b * second.weights.get(p, 0) for p in first.weights | second.weights}
    changes = {c: a * first.changes.get(c, 0) + b * second.changes.get(c, 0) for c in first.changes | second.changes}
    divisor = math.gcd(*weights.values())
    return _Row({p: n // divisor for p, n in weights.items()}, {c: n // divisor for c, n in changes.items() if n})
