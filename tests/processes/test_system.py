import numpy as np
import pytest
from scipy import stats

from caviar_mc.errors import InputError, NumericalError
from caviar_mc.processes.parsing import parse_dgp
from caviar_mc.processes.pilots import USUAL, crossing_share, needed_burn_in, stability
from caviar_mc.processes.process import draw_path

PAIR = {
    "a": "norm(u) * (0.2 + 0.15 * abs(a[t-1])) + 0.75 * f[t-1]",
    "b": "norm(u) * (0.1 + 0.1 * abs(b[t-1]) + 0.05 * abs(a[t-1])) + 0.8 * f[t-1]",
}


def system(copula=None, params=None, **changes):
    return parse_dgp({"series": PAIR | changes} | ({"copula": copula} if copula else {}), params)


def chain(vary):
    """c leans on b's quantile, and that on a's. With `vary`, one such coefficient moves with u."""
    written = {
        "a": "norm(u) * (1 + 0.2 * pos(b[t-2])) + 0.4 * f_a[t-1] + 0.1 * f[t-2]",
        "b": f"logistic(u) * (1 + 0.1 * sqrt(abs(c[t-1]))) + (0.2 + {vary} * u) * f_a[t-2]",
        "c": "norm(u) - 0.3 * a[t-1] + 0.5 * f[t-1] + 0.2 * f_b[t-1]",
    }

    def quantiles(u, y, last):
        """Of days 0 to `last`, each from the very start."""
        z = stats.norm.ppf(u)
        f, y = [(z, z, z)] * 2, np.column_stack([np.zeros((3, 2)), y])
        for t in range(2, last + 3):
            a = z * (1 + 0.2 * max(y[1, t - 2], 0)) + 0.4 * f[-1][0] + 0.1 * f[-2][0]
            b = np.log(u / (1 - u)) * (1 + 0.1 * abs(y[2, t - 1]) ** 0.5)
            c = z - 0.3 * y[0, t - 1] + 0.5 * f[-1][2] + 0.2 * f[-1][1]
            f.append((a, b + (0.2 + vary * u) * f[-2][0], c))
        return np.array(f[2:]).T

    return parse_dgp({"series": written}), quantiles


@pytest.mark.parametrize("vary", [0, 0.3])
def test_paths_and_quantiles_are_those_of_the_slow_obvious_way(vary):
    dgp, quantiles = chain(vary)
    u, y = np.random.default_rng(1).random((3, 40)), np.zeros((3, 40))
    for t in range(40):
        y[:, t] = [quantiles(u[i, t], y, t)[i, t] for i in range(3)]
    np.testing.assert_allclose(dgp.series(u), y, rtol=1e-10)
    np.testing.assert_allclose(dgp.quantiles(y, 0.05), quantiles(0.05, y, 40), rtol=1e-10)


def test_a_series_that_stands_alone_is_the_process_of_one_series():
    u = np.random.default_rng(2).random((2, 300))
    alone = parse_dgp(PAIR["a"].replace("a[", "y[")).series(u[0], {})
    np.testing.assert_allclose(system().series(u)[0], alone, rtol=1e-10)


@pytest.mark.parametrize("df", [None, 3])
def test_the_copula_has_uniform_margins_and_its_joint_tail(df):
    u = system({"correlation": 0.6, "df": df}).copula.draw(np.random.default_rng(3), 100_000)
    shape = [[1, 0.6], [0.6, 1]]
    joint = stats.multivariate_t(shape=shape, df=df) if df else stats.multivariate_normal(cov=shape)
    both = joint.cdf([stats.t.ppf(0.02, df or np.inf)] * 2)
    assert min(stats.kstest(row, "uniform").pvalue for row in u) > 0.001
    assert (u < 0.02).all(axis=0).mean() == pytest.approx(both, abs=4 * (both / 1e5) ** 0.5)


def test_a_longer_burn_in_or_sample_moves_no_draw():
    dgp = system({"correlation": 0.5, "df": 4}, a="norm(u)", b="norm(u)")
    usual = draw_path(dgp, 50, 10, 1, lead_in=5)
    longer = draw_path(dgp, 50, 10, 1, holdout=20, lead_in=30)
    np.testing.assert_allclose(longer.whole.x["b"][25:-20], usual.whole.x["b"], rtol=1e-12)


def test_params_serve_the_equations_and_the_copula_and_tell_cells_apart():
    def at(**params):
        return system({"correlation": "rho / 2", "df": "nu"}, params, a="s * norm(u)")

    dgp = at(rho=1, nu=5, s=2, idle=0)
    assert (dgp.param_names, dgp.copula.correlation[0][1]) == ({"rho", "nu", "s"}, 0.5)
    assert dgp.identity() == at(rho=1, nu=5, s=2).identity()
    for change in ({"rho": 0}, {"nu": 6}, {"s": 1}):
        assert at(**{"rho": 1, "nu": 5, "s": 2} | change).identity() != dgp.identity()


def test_the_second_series_is_examined_as_the_first_is():
    assert (stability(system()).stable, needed_burn_in(system())) == (True, USUAL)
    assert (crossing_share(system()), system().truth_doubt(0.05)) == (0, None)
    assert "wanders off" in stability(system(b="norm(u) + b[t-1]")).reason
    assert needed_burn_in(system(b="norm(u) + 0.998 * f[t-1]")) > USUAL
    falling = system(b="norm(u) * (1 + 0.8 * a[t-1])")
    assert crossing_share(falling) > 0
    assert falling.truth_doubt(0.05).startswith("b does not rise")
    with pytest.raises(NumericalError, match="exploding"):
        draw_path(system(b="norm(u) + 2 * b[t-1]"), 500, 0, 0)


def three(correlation):
    return {"series": dict.fromkeys("abc", "norm(u)"), "copula": {"correlation": correlation}}


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ({"series": {"a": "norm(u)"}}, "dgp.series: .*from 2 to 4 series, not 1"),
        ({"series": dict.fromkeys("abcde", "norm(u)")}, "from 2 to 4 series, not 5"),
        ({"copula": {"correlation": 0.5}}, "dgp.series: this is required"),
        *(
            ({"series": PAIR | {name: "norm(u)"}}, f"dgp.series.*{name}")
            for name in ("y", "f", "u", "f_a", "abs", "two words", "if")
        ),
        ({"series": PAIR | {"b": "norm(u) + c[t-1]"}}, "series.b: there is no series 'c'"),
        ({"series": PAIR | {"b": "norm(u) + y[t-1]"}}, "call each series by its name"),
        ({"series": PAIR | {"b": "norm(u) + abs(f_a[t-1])"}}, "enters as it is"),
        ({"series": PAIR | {"b": "norm(u) + log(a[t-1])"}}, "can be negative"),
        ({"series": PAIR | {"b": "a[t-1]"}}, "b is not random"),
        ({"series": PAIR | {"b": {"variance": 1}}}, "give an equation in u"),
        (three(1), "copula.correlation: .*strictly between"),
        (three(-0.6), "not positive definite"),
        (three("rho"), "'rho' is not listed in params"),
        (three(None), "must be a number"),
        (three([[1, 0], [0, 1]]), "3 rows of 3"),
        (three([[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]), "not symmetric"),
        (three([[2, 0, 0], [0, 1, 0], [0, 0, 1]]), "diagonal must be 1"),
        ({"series": PAIR, "copula": {"correlation": 0, "df": 0}}, "copula.df"),
    ],
)
def test_refusals_name_their_cause(written, message):
    with pytest.raises(InputError, match=message):
        parse_dgp(written)


def test_a_system_neither_has_nor_is_an_exogenous_series():
    with pytest.raises(InputError, match="takes no exogenous series"):
        parse_dgp({"series": PAIR}, exogenous={"x": "norm(u)"})
    with pytest.raises(InputError, match=r"exogenous\.x: only the dgp itself"):
        parse_dgp("norm(u)", exogenous={"x": {"series": PAIR}})
