"""The message for a wrong call, with advice for the habits that people bring from other programs."""

from __future__ import annotations

import re

import click

#: For options that do not exist: one that the command must have for the advice to apply, and the advice.
_OPTION_ADVICE = (
    (("--json", "--csv"), "style", "write --format json or --format csv"),
    (("--param", "--params", "--parameter", "--define", "-p", "-D"), "settings", "write --set NAME=VALUE"),
    (("-o", "--out", "--output"), "out", "the file to write comes second, as in: srn convert FILE OUT"),
    (("-o", "--out", "--output"), "style", "results go to standard output; write, say, --format csv > results.csv"),
    (("-t", "--time"), "measures", "a time is an argument of its measure, as in -m 'reliability(1000)'"),
)


def usage_message(fault: click.UsageError) -> str:
    """What is wrong, in the form of every other error, and where to find the right call."""
    message = fault.format_message()
    if fault.ctx is None:
        return message
    if advice := _advice(fault, {param.name for param in fault.ctx.command.params}):
        # Click's own guess at an unknown option is worse than the advice, and its wording varies by version.
        problem = f"no such option '{fault.option_name}'" if isinstance(fault, click.NoSuchOption) else message
        message = f"{problem.rstrip('.')}; {advice}"
    return f"{message[:1].lower()}{message[1:]}\nTry '{fault.ctx.command_path} --help' for help."


def _advice(fault: click.UsageError, known: set[str | None]) -> str:
    if isinstance(fault, click.NoSuchOption):
        return next(
            (text for names, needed, text in _OPTION_ADVICE if fault.option_name in names and needed in known), ""
        )
    if isinstance(fault, click.MissingParameter) and fault.param is not None and fault.param.metavar:
        return f"add {fault.param.opts[0]} {fault.param.metavar}"
    if not fault.message.startswith("Got unexpected extra argument"):
        return ""
    if re.search(r"\(\w+=[^()]*\)$", fault.message):
        return "each parameter needs its own --set, as in --set a=1 --set b=2"
    return "each measure needs its own -m, and quotes if it has spaces" if "measures" in known else ""
