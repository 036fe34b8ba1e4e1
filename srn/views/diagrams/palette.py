"""The colours of service levels.

Operational levels are light blues and failures dark oranges, each darker than the one before. Blue against orange
survives every common colour blindness, and the order of lightness survives grey print.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

_OPERATIONAL = (0xEE, 0xF6, 0xFC), (0x6F, 0xAE, 0xDD)
_FAILED = (0xC2, 0x52, 0x00), (0x4A, 0x16, 0x00)


class Paint(NamedTuple):
    fill: str
    ink: str


def level_paints(names: Sequence[str], failures: Collection[str]) -> dict[str, Paint]:
    """The paint of each level; `names` runs from the best service to the worst."""
    paints = {}
    for failed, (first, last), ink in ((False, _OPERATIONAL, "#000000"), (True, _FAILED, "#ffffff")):
        group = [name for name in names if (name in failures) == failed]
        for position, name in enumerate(group):
            share = position / max(len(group) - 1, 1.5)
            channels = (round(a + share * (b - a)) for a, b in zip(first, last, strict=True))
            paints[name] = Paint("#" + "".join(f"{channel:02x}" for channel in channels), ink)
    return paints
