import pytest

import srn
from tests.formats.support import SAMPLES, rates


def arcs(text):
    return set(rates(srn.loads(text), default_rate=1))


def test_rates_are_parameters_without_a_value():
    net = srn.load(SAMPLES / "buffer.net")
    assert net.check().states["tangible"] == 3
    with pytest.raises(srn.ModelError, match="'default_rate' has no value"):
        net.build()
    assert net.build({"default_rate": 1, "rate_get": 2}).steady("`occupé 1`").value == pytest.approx(4 / 7)


def test_a_read_arc_takes_nothing_and_an_inhibitor_blocks_at_its_weight():
    assert arcs("tr t a a?2 b?-2 -> b\npl a (5)") == {((5, 0), (4, 1)), ((4, 1), (3, 2))}
    assert arcs("tr t a a?2 ->\npl a (2)") == {((2,), (1,))}


def test_repeated_declarations_merge():
    assert arcs("pl a (7) -> t*2\ntr t a a?1 -> b\ntr t a?5 -> b*2") == {((7, 0), (4, 3))}
    assert arcs("tr t a?-9 a?-1 -> a") == {((0,), (1,))}


def test_suffixes_are_powers_of_1000():
    assert arcs("tr t a*2M -> b*3K pl a (2000K)") == {((2_000_000, 0), (0, 3000))}


def test_names_survive():
    net = srn.loads("net {a b}\ntr {tr} 1st {x \\{y\\} #z} -> p' rate_tr default_rate")
    assert (net.name, srn.loads("pl p\nnet Kanban-PT-0.5").name) == ("a b", "Kanban-PT-0.5")
    assert list(net.check().bounds) == ["1st", "x {y} #z", "p'", "rate_tr", "default_rate"]


def test_priorities_are_a_transitive_partial_order():
    text = "pl s (1)\ntr a s -> x\ntr b never -> \ntr c s -> y\ntr free s -> z\npr a > b\npr c < b"
    assert srn.loads(text).check().never_fire == ["b", "c"]


def test_intervals_are_dropped_with_one_warning():
    with pytest.warns(srn.SrnWarning, match="intervals are dropped.*'a', 'b'") as caught:
        srn.loads("tr a [1,2] p -> q\ntr b ]0,w[ q -> p\ntr c [0,w[ p ->")
    assert len(caught) == 1


def test_our_own_text_is_not_taken_for_tina():
    assert srn.loads("# tr a\nnet x\nplace a = 1,\n  pl, tr\ntimed t: a -> pl, rate 1").build().mttf().value == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tr a p -> q\npr a > b\npr b > a", r":\d.*circle"),
        ("tr a p q\ntr b", ":2:1: expected '->'"),
        ("tr a p -> q?1", ":1:12: .*out of a place"),
        ("tr a {p -> q", ":1:6: .*'}' is missing"),
        ("pl p (1.5)", ":1:8: expected '\\)'"),
        ("pl p (10E)", ":1:7: .*2\\^53"),
        ("pl p (@@N@@)", "placeholder"),
        ("tr a p*", "file ends here"),
        ("pl p\n" + "".join(f"pr t{i} > t{i + 1}\n" for i in range(700)), "limit of 200,000"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_line_and_the_cause(text, message):
    with pytest.raises(srn.ModelError, match=message):
        srn.loads(text)
