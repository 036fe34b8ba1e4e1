"""`srn solve`."""

from __future__ import annotations

from typing import Any

import click

from srn.api.net import Net
from srn.cli import options
from srn.errors import AccuracyError
from srn.measures.result import Result
from srn.net.printing import show_name
from srn.views import listing
from srn.views.data import to_csv, to_json


@click.command("solve")
@options.net_options
@options.measure_option
@options.build_options
@options.format_option
def command(file: str, settings: list[str], page: str | None, measures: list[str], style: str, **build: Any) -> None:
    """Compute measures of a net.

    Without -m: the file's own measures, and the u/p/w table if it declares levels. With neither, the mean tokens of
    each place and the throughput of each transition.
    """
    net = options.read_net(file, page)
    names = options.select_measures(net, measures)
    with_table = not measures and bool(net._levels)
    model = net.build(options.read_settings(settings), **build)

    results: dict[str, Result] = {}
    misses, table = [], None
    for name in names or ([] if with_table else _standard_measures(net)):
        try:
            results[name] = model.solve(name)
        except AccuracyError as miss:
            misses.append(f"measure '{name}': {miss}")
    try:
        table = model.dependability() if with_table else None
    except AccuracyError as miss:
        misses.append(f"the u/p/w table: {miss}")

    everything = results | (listing.dependability_results(table) if table else {})
    if style == "json":
        click.echo(to_json({"net": model.name, "params": model.params, "states": model.states, "measures": everything}))
    elif style == "csv":
        click.echo(to_csv(*listing.result_rows(everything)), nl=False)
    else:
        parts = [listing.result_table(results) if results else "", listing.dependability_text(table) if table else ""]
        click.echo("\n\n".join(filter(None, [listing.heading(model.name, model.params, model.states), *parts])))
    if misses:
        raise AccuracyError("\n".join(misses))


def _standard_measures(net: Net) -> list[str]:
    tokens = [f"steady({show_name(place.name)})" for place in net._declared("place")]
    return tokens + [f"steady(fires({show_name(name)}))" for name in net._transitions]
