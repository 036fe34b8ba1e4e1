"""`srn sensitivity`."""

from __future__ import annotations

from typing import Any

import click

from srn.cli import options, output
from srn.measures.selection import select
from srn.measures.table import aligned
from srn.views import listing
from srn.views.data import result_fields, to_csv, to_json


@click.command("sensitivity")
@options.net_options
@options.measure_option
@options.build_options
@options.format_option
@output.plot_option
def command(
    file: str, settings: list[str], page: str | None, measures: list[str], style: str, plot: str | None, **build: Any
) -> None:
    """Rank the parameters by their effect on each measure.

    An elasticity of 2 means that 1% more of the parameter gives 2% more of the measure.
    """
    net, names = select(options.read_net(file, page), measures, "-m")
    model = net.build(options.read_settings(settings), **build)
    found = model.sensitivity(names)
    if style == "json":
        entries = {
            name: result_fields(result)
            | {
                "derivatives": {param: slope.value for param, slope in derivatives.items()},
                "elasticities": {param: slope.value for param, slope in elasticities.items()},
                "derivative_errors": {param: slope.error for param, slope in derivatives.items()},
                "derivative_methods": {param: slope.method for param, slope in derivatives.items()},
            }
            for name, (result, derivatives, elasticities) in found.items()
        }
        click.echo(to_json({"net": model.name, "params": model.params, "states": model.states, "measures": entries}))
    elif style == "csv":
        click.echo(to_csv(*found._table()), nl=False)
    else:
        header, rows = found._table()
        shown = [
            ["", None, *row[2:]] if row[0] == above[0] else row
            for row, above in zip(rows, [[None], *rows], strict=False)
        ]
        click.echo(f"{listing.heading(model.name, model.params, model.states)}\n\n{aligned(header, shown)}")
    if plot:
        found.plot(plot)
