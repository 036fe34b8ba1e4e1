"""Small files in other tools' formats, and a way to compare chains."""

from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
import pytest

import srn

SAMPLES = Path(__file__).parent / "samples"


def rates(net, **params):
    """The chain as {(marking, marking): rate}, with each marking a tuple of tokens."""
    model = net.build(params)
    markings, arcs = list(map(tuple, np.array(model.markings).tolist())), model.generator.tocoo()
    return {
        (markings[a], markings[b]): rate for a, b, rate in zip(arcs.row, arcs.col, arcs.data, strict=True) if a != b
    }


def assert_same_chain(net, other, **params):
    assert rates(other, **params) == pytest.approx(rates(net, **params), rel=1e-13, abs=0)


def saved(net, path):
    net.save(path)
    return srn.load(path)


def element(tag, **attributes):
    return f"<{tag} {' '.join(f'{name}={quoteattr(str(value))}' for name, value in attributes.items())}/>\n"


def project(nodes="", edges="", pages="", mult=1, tokens=3, **transition):
    """A PNPRO in which transition `t` moves tokens from `A` to `B`."""
    return (
        f'<project version="121"><gspn name="n"><nodes>\n<place name="A" marking="{tokens}"/><place name="B"/>\n'
        + element("transition", **{"name": "t", "type": "EXP"} | transition)
        + element("constant", name="mu", consttype="REAL", value="0.5")
        + element("constant", name="K", consttype="INTEGER", value="5")
        + f"{nodes}</nodes><edges>\n"
        + element("arc", tail="A", head="t", kind="INPUT", mult=mult)
        + f'<arc tail="t" head="B" kind="OUTPUT"/>{edges}</edges></gspn>{pages}</project>'
    )


def first_rate(net, **params):
    """How fast the initial marking is left."""
    return -net.build(params).generator[0, 0]
