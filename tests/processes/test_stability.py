import pytest

from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.pilots import crossing_share, stability
from studies.paper.figures import EXAMPLE_DGPS
from tests.reference import DAILY, R1, R3, R4


@pytest.mark.parametrize(("name", "text"), EXAMPLE_DGPS.items())
def test_of_the_papers_examples_only_1a_is_unstable(name, text):
    verdict = stability(parse_dgp(text))
    assert verdict.stable == (name != "1.a")
    assert ("pilot" in verdict.reason) == name.endswith("a")


@pytest.mark.parametrize(
    ("text", "stable", "reason"),
    [
        (R3, True, "keeps its size"),
        (DAILY, True, "keeps its size"),
        ("norm(u) * (1000 + 0.01 * abs(y[t-1])) + 0.99 * f[t-1]", True, "keeps its size"),
        ("norm(u) + (1 + 0.01 * (u - 0.5)) * y[t-1]", False, "wanders"),
        ("norm(u) + 0.5 * f[t-1] + 0.5 * y[t-1]", False, "unit circle"),
        ("norm(u) + 1.1 * f[t-1] - 0.6 * y[t-1]", False, "unit circle"),
        ("norm(u) + 0.9 * y[t-1]^2", False, "explodes"),
        ("0.3 * norm(u) * abs(y[t-1]) + 0.5 * f[t-1]", False, "collapses"),
    ],
)
def test_verdicts(text, stable, reason):
    verdict = stability(parse_dgp(text))
    assert verdict.stable == stable
    assert reason in verdict.reason


def test_the_roots_are_shown():
    conditions = stability(parse_dgp("norm(u) + 0.5 * f[t-1] - 0.25 * y[t-1]")).conditions
    assert "g2, the lags of f: 2 " in conditions[1]
    assert "g1, the lags of f and y: 4 " in conditions[2]


def test_monotonicity():
    assert [crossing_share(parse_dgp(text)) for text in (R1, R3, R4)] == [0, 0, 0]
    assert crossing_share(parse_dgp("-norm(u)")) == 1
    assert 0 < crossing_share(parse_dgp("norm(u) * (1 + 0.5 * y[t-1])")) < 0.5
