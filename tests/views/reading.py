"""Reading pictures back, as the tests of diagrams and plots do."""

from xml.etree import ElementTree

SVG = "{http://www.w3.org/2000/svg}"
AWKWARD_NAMES = ["db:up", "<b>x</b>", 'say "hi" \\', "$x$", "a\\Nb &amp; ]]>", "_λ {a|b}", "\\$5"]
SIGNATURES = {"svg": b"<?xml", "png": b"\x89PNG", "pdf": b"%PDF", "dot": b"digraph"}


def texts(picture):
    """Every piece of text in a picture's SVG, which must be well formed."""
    return ["".join(text.itertext()) for text in ElementTree.fromstring(picture.svg).iter(f"{SVG}text")]


def ids(svg):
    return [element.get("id") for element in ElementTree.fromstring(svg).iter() if element.get("id")]


def drawn(picture, kind):
    """The SVG groups of a diagram's nodes or edges."""
    return [group for group in ElementTree.fromstring(picture.svg).iter(f"{SVG}g") if group.get("class") == kind]


def lines_of(group):
    return [text.text for text in group.iter(f"{SVG}text")]
