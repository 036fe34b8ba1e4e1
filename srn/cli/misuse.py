"""The message for a wrong call, with advice for the habits that people bring from other programs."""

from __future__ import annotations

import re
from collections.abc import Iterable

import click

from srn.errors import suggestion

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
    if advice := _advice(fault, fault.ctx.command.params):
        # Click's own guess at an unknown option is worse than the advice, and its wording varies by version.
        problem = f"no such option '{fault.option_name}'" if isinstance(fault, click.NoSuchOption) else message
        message = f"{problem.rstrip('.')}; {advice}"
    return f"{message[:1].lower()}{message[1:]}\nTry '{fault.ctx.command_path} --help' for help."


def quoting_advice(arguments: Iterable[str]) -> str:
    """A line for single quotes that reached the program, as they do when an example is pasted into cmd.exe."""
    kept = any(argument.startswith("'") for argument in arguments)
    return "\nYour shell passed single quotes on, as cmd.exe does; use double quotes." if kept else ""


def _advice(fault: click.UsageError, params: list[click.Parameter]) -> str:
    known = {param.name for param in params}
    if isinstance(fault, click.NoSuchOption):
        return _option_advice(fault.option_name, params)
    if isinstance(fault, click.MissingParameter) and fault.param is not None and fault.param.metavar:
        return f"add {fault.param.opts[0]} {fault.param.metavar}"
    if isinstance(fault, click.BadParameter) and re.search(r"'[\d.]+ ?%'", fault.message):
        return "write 5% as 0.05"
    if not fault.message.startswith("Got unexpected extra argument"):
        return ""
    if re.search(r"\(\w+=[^()]*\)$", fault.message):
        own = "--over or --set" if "over" in known else "--set, as in --set a=1 --set b=2"
        return f"each parameter needs its own {own}"
    if "over" in known and re.search(r"\([-+\d.e, ]+\)$", fault.message):
        return "write a list with commas and no spaces, as in --over N=2,3,4"
    return "each measure needs its own -m, and quotes if it has spaces" if "measures" in known else ""


def _option_advice(option: str, params: list[click.Parameter]) -> str:
    known = {param.name for param in params}
    for names, needed, text in _OPTION_ADVICE:
        if option in names and needed in known:
            return text
    if not option.startswith("--"):
        return ""
    # With their dashes, any two short options look alike.
    word, words = option[2:], [name[2:] for param in params for name in param.opts if name.startswith("--")]
    begun = [other for other in words if other.startswith(word)]
    if near := suggestion(begun[0] if begun else word, words):
        return near.removeprefix("; ").replace("'", "'--", 1)
    return f"if it is a parameter of the net, write --set {word}=VALUE"
