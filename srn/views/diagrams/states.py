"""The diagram of states and the moves between them, be they markings or whole service levels."""

from __future__ import annotations

import itertools
import math
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from srn.views.diagrams import labels
from srn.views.diagrams.diagram import Diagram, add_arc, new_graph
from srn.views.diagrams.labels import FAINT_INK, INK, Line, wrapped
from srn.views.diagrams.palette import Paint
from srn.views.picture import counted, short_number

#: Labels on more arcs than this bury the states, and slow the layout down.
_MOST_LABELLED_ARCS = 160
_MOST_NAMES, _MOST_PLACES, _STATE_WIDTH = 4, 24, 22
_PLAIN = Paint("#ffffff", INK)
_LONGEST_ROW = 7


@dataclass
class State:
    """`text` describes the state; `kind` is "tangible", "vanishing" or "absorbing"."""

    text: Sequence[str]
    kind: str = "tangible"
    level: str | None = None
    initial: float = 0.0
    probability: float | None = None
    #: How many of its arcs lead to states that were cut away.
    hidden_arcs: int = 0


class Move(NamedTuple):
    """An arc between the states at two positions: the transitions behind it, and its rate or probability as text."""

    source: int
    target: int
    names: Sequence[str]
    amount: str = ""


@dataclass
class StateGraph:
    title: str
    states: Sequence[State]
    moves: Sequence[Move]
    paints: Mapping[str, Paint]
    notes: list[str] = field(default_factory=list)
    #: Whether the states are themselves levels, which then need no key.
    collapsed: bool = False


def marking_text(places: Sequence[str], tokens: Sequence[int]) -> list[str]:
    """The places that hold tokens, as lines."""
    held = [f"{place}: {count}" for place, count in zip(places, tokens, strict=False) if count]
    shown = labels.abridged(held, _MOST_PLACES)
    return labels.packed(shown, max(_STATE_WIDTH, int(2.5 * math.sqrt(len(", ".join(shown)))))) or ["no tokens"]


def draw_states(content: StateGraph) -> Diagram:
    labelled = len(content.moves) <= _MOST_LABELLED_ARCS
    notes = content.notes + ["There are too many arcs to label."] * (not labelled)
    if any(state.hidden_arcs for state in content.states):
        notes.append("“+ 2 arcs” counts the arcs to markings that are not shown.")
    depths = _depths(content)
    direction, ranks = _plan(depths)
    caption = labels.caption(content.title, notes, _key(content))
    graph = new_graph(caption, rankdir=direction, nodesep="0.3", ranksep="0.35" if labelled else "0.7")
    graph.node_attr.update(shape="box", style="rounded,filled", margin="0.11,0.06", height="0.4")
    for position, state in enumerate(content.states):
        row = {"group": str(depths[position] // (max(ranks) + 1))} if ranks != depths else {}
        graph.node(f"s{position}", **_style(content, state), **row)
        if state.initial:
            graph.node(f"start{position}", label="", shape="point", width="0.08", height="0.08", fillcolor="black")
            share = {"label": labels.stacked([Line(short_number(state.initial))])} if state.initial < 1 - 1e-12 else {}
            graph.edge(f"start{position}", f"s{position}", **share)
    for move in content.moves:
        style = {"label": _move_label(move)} if labelled and (move.names or move.amount) else {}
        if content.states[move.source].kind == "vanishing":
            style["style"] = "dashed"
        backward = (ranks[move.source], move.source) > (ranks[move.target], move.target)
        add_arc(graph, f"s{move.source}", f"s{move.target}", backward, **style)
    if ranks != depths:
        for rank in sorted(set(ranks)):
            with graph.subgraph(graph_attr={"rank": "same"}) as column:
                for position in (position for position, its in enumerate(ranks) if its == rank):
                    column.node(f"s{position}")
    else:
        # Cutting can leave states with no arcs, which would all pile up in the first rank.
        joined = {end for move in content.moves for end in (move.source, move.target)}
        alone = [position for position, state in enumerate(content.states) if not (position in joined or state.initial)]
        length = max(max(ranks) + 1, math.isqrt(len(alone)))
        for count, (first, second) in enumerate(itertools.pairwise(alone), start=1):
            if count % length:
                graph.edge(f"s{first}", f"s{second}", style="invis")
    return Diagram(graph, content.title, len(content.moves))


def _depths(content: StateGraph) -> list[int]:
    """Each state's distance from a start, or else from the first state of its part."""
    following: list[list[int]] = [[] for _ in content.states]
    for move in content.moves:
        following[move.source].append(move.target)
    depths: dict[int, int] = {}
    starts = [position for position, state in enumerate(content.states) if state.initial]
    for seeds in [starts, *([position] for position in range(len(following)))]:
        queue = deque(seed for seed in seeds if seed not in depths)
        depths.update(dict.fromkeys(queue, 0))
        while queue:
            state = queue.popleft()
            for target in following[state]:
                if target not in depths:
                    depths[target] = depths[state] + 1
                    queue.append(target)
    return [depths[position] for position in range(len(following))]


def _plan(depths: list[int]) -> tuple[str, list[int]]:
    """The direction of the flow and each state's rank, chosen to fit a page. A long line of states winds to and fro."""
    length, breadth = max(depths) + 1, max(Counter(depths).values())
    if breadth == 1 and length > _LONGEST_ROW:
        row = max(4, round(math.sqrt(length)))
        return "LR", [depth % row if depth // row % 2 == 0 else row - 1 - depth % row for depth in depths]
    return "LR" if length <= max(_LONGEST_ROW, breadth) else "TB", depths


def _style(content: StateGraph, state: State) -> dict[str, str]:
    paint = _PLAIN if state.level is None else content.paints[state.level]
    lines = []
    if state.level is not None and (content.collapsed or len(content.paints) > 1):
        lines += wrapped(state.level, 40, 13 if content.collapsed else 9, paint.ink, bold=True)
    lines += [line for text in state.text for line in wrapped(text, 60, 11, paint.ink)]
    if state.probability is not None:
        lines.append(Line(f"P = {short_number(state.probability)}", 11, paint.ink, bold=True))
    if state.hidden_arcs:
        lines.append(Line(f"+ {counted(state.hidden_arcs, 'arc')}", 9, paint.ink))
    borders = {"vanishing": {"style": "rounded,dashed"}, "absorbing": {"peripheries": "2"}}
    return {"label": labels.stacked(lines), "fillcolor": paint.fill, **borders.get(state.kind, {})}


def _move_label(move: Move) -> str:
    names = labels.packed(labels.abridged(move.names, _MOST_NAMES), _STATE_WIDTH)
    lines = [line for name in names for line in wrapped(name, 40)]
    lines += [Line(move.amount, colour=FAINT_INK if lines else INK)] if move.amount else []
    return labels.stacked(lines, margin=2)


def _key(content: StateGraph) -> list[str]:
    """The cells of the legend: the levels and the kinds of state that appear."""
    present, kinds = {state.level for state in content.states}, {state.kind for state in content.states}
    levels = {} if content.collapsed or len(content.paints) < 2 else content.paints
    cells = [
        f'<td border="1" bgcolor="{paint.fill}">{Line(name, 9, paint.ink).markup()}</td>'
        for name, paint in levels.items()
        if name in present
    ]
    samples = {
        "tangible": '<td border="1">{}</td>',
        "vanishing": '<td border="1" style="dashed">{}</td>',
        "absorbing": '<td border="1" cellpadding="2">' + labels.table(['<td border="1">{}</td>'], padding=2) + "</td>",
    }
    if kinds != {"tangible"}:
        cells += [sample.format(Line(kind, 9).markup()) for kind, sample in samples.items() if kind in kinds]
    return cells
