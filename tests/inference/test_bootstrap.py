import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import caviar_mc as cm
from caviar_mc.inference.bootstrap import enough_larger, rank_test
from caviar_mc.inference.intervals import _find_end, _furthest_end, critical_value, fixing
from caviar_mc.inference.registry import parse_method
from caviar_mc.models.estimators import Estimator
from caviar_mc.runtime.streams import NO_SEED
from caviar_mc.study.experiment import load_experiment
from caviar_mc.study.replication import covered, outcome_of
from tests.reference import DAILY

Y = cm.simulate(DAILY, 400, seed=4)


def test_the_p_value_is_a_rank_among_the_draws_that_did_not_fail():
    result = rank_test(2.0, 1, np.array([0.5, 2.0, 3.0, np.nan, 1.0]))
    assert (result.p_value, result.draws, result.failed_draws) == (3 / 5, 5, 1)
    assert rank_test(0.0, 1, np.zeros(19)).p_value == 1
    assert rank_test(-2.0, 1, np.full(19, -2 - 1e-12)).p_value == 1
    with pytest.raises(cm.NumericalError, match="most bootstrap draws failed"):
        rank_test(1.0, 1, np.array([np.nan, np.nan, 1.0]))


@pytest.mark.parametrize("draws", [19, 39, 50, 99])
def test_stopping_early_changes_no_decision_at_five_percent_or_below(draws):
    rng = np.random.default_rng(0)
    stopped = []
    for statistic in np.linspace(0.7, 1, 100):
        values = rng.random(draws)
        result = rank_test(statistic, 1, values, enough_larger(draws))
        early, whole = result.p_value, rank_test(statistic, 1, values).p_value
        assert early == whole if min(early, whole) <= 0.05 else early > 0.05
        stopped.append(result.draws < draws)
    assert 0 < np.mean(stopped) < 1


@pytest.mark.parametrize("enough", [1, 2, 5])
def test_any_early_stop_keeps_the_size_of_a_pivotal_statistic(enough):
    rng = np.random.default_rng(enough)
    p_values = []
    for statistic, *values in rng.random((8000, 100)).tolist():
        p_values.append(rank_test(statistic, 1, values, enough).p_value)
    for alpha in (0.01, 0.05, 0.1):
        error = 3.5 * math.sqrt(alpha / 8000)
        assert np.mean(np.array(p_values) <= alpha) == pytest.approx(alpha, abs=error)


@given(st.integers(19, 200), st.sampled_from([0.8, 0.9, 0.95]), st.floats(0, 1.1))
def test_the_critical_value_accepts_what_the_p_value_accepts(draws, level, statistic):
    values = np.random.default_rng(draws).random(draws)
    accepted = rank_test(statistic, 1, values).p_value > round(1 - level, 9)
    assert (statistic <= critical_value(values, level)) == accepted


@pytest.mark.parametrize(
    ("excess", "edge", "end"),
    [
        (lambda value: value / 2 - 1, math.inf, (2, False, False)),
        (lambda value: value / 0.1 - 1, math.inf, (0.1, False, False)),
        (lambda value: -0.5 if value <= 1 else 0.5, math.inf, (1, False, False)),
        (lambda value: 0.3 if 1.2 < value < 2 else value / 3 - 1, math.inf, (3, False, True)),
        (lambda value: value / 2 - 1, 1.7, (1.7, True, False)),
        (lambda value: 1, 0, (0, True, False)),
        (lambda value: -1, math.inf, (math.inf, False, False)),
    ],
)
def test_the_search_finds_ends_edges_and_holes(excess, edge, end):
    found = _find_end(excess, 0.0, 1.0, edge)
    assert (found.value, found.at_edge, found.has_holes) == pytest.approx(end, abs=0.03)


@pytest.mark.parametrize("side", [-1, 1])
def test_the_search_finds_a_second_valley_that_a_probe_falls_in(side):
    def excess(value):
        return 10 * min(abs(value), abs(side * value - 0.8)) - 1

    found = _furthest_end(excess, 0.0, side * 0.01, side, [-0.75, 0.5, -0.5, 0.75])
    assert (found.value, found.has_holes) == pytest.approx((side * 0.9, True), abs=0.01)


def p_values_of_the_truth(cell, case):
    """Of each true coefficient."""
    lr = parse_method({"test": "lr", "bootstrap": 19, "stop_after": 20})
    for j, value in enumerate(cell.truth):
        yield lr.run(case, fixing(j, value, cell.truth.size), NO_SEED).result.p_value


def test_an_interval_covers_where_the_test_accepts_the_truth(config):
    methods = {"lr": {"test": "lr", "bootstrap": 19, "intervals": 0.6}}
    changes = {"dgp": DAILY, "model": "sav", "restriction": "b2 = 0", "tau": 0.1, "T": 500}
    experiment, agree = load_experiment(config(methods=methods, **changes)), []
    for index in range(1, 13):
        case = (cell := experiment.cells[0]).case(index)
        intervals = outcome_of(experiment.methods["lr"], cell, case, index).intervals
        accepted = [p_value > 0.4 for p_value in p_values_of_the_truth(cell, case)]
        agree.append([covered(intervals, cell, case)[:-1], accepted])
    by_ends, by_truth = np.array(agree).transpose(1, 0, 2)
    assert 0.4 < by_truth.mean() < 0.8
    assert np.mean(by_ends == by_truth) > 0.9  # they differ where the truth lies in a hole


@pytest.mark.parametrize("test", ["score", "lr"])
def test_intervals_cannot_stop_early(config, test):
    method = {"test": test, "bootstrap": 19, "intervals": 0.9, "stop_after": 1}
    with pytest.raises(cm.InputError, match=r"stop_after.*intervals need every draw"):
        load_experiment(config(methods={"a": method}))


def test_the_lr_test_ranks_the_share_of_the_loss_among_refits_of_the_draws():
    result = cm.fit(Y, "sav", 0.1)
    draws = result._case.draws()
    truth = draws.process.params(0.1)[2]

    def share(y, value):
        fit = cm.fit(y, "sav", 0.1)
        return 1 - fit.loss / fit.restricted(f"b2 = {value}").loss

    drawn = [share(draws.draw(number)[0].series.y, truth) for number in range(19)]
    test = result.test("b2 = -0.3", "lr", bootstrap=19)
    assert test.statistic == pytest.approx(share(Y, -0.3))
    assert test.p_value == (1 + np.sum(np.array(drawn) >= test.statistic)) / 20


def test_a_null_that_the_fit_satisfies_has_the_p_value_one():
    result = cm.fit(Y, "sav")
    assert result.test(f"b1 = {result.params[1]}", "lr", bootstrap=19).p_value == 1


def test_a_draw_depends_on_its_number_and_seed_alone():
    first, again, other = (cm.fit(Y, seed=seed)._case.draws() for seed in (1, 1, 2))
    again.draw(0)
    assert first.draw(3)[0].series.y.tolist() == again.draw(3)[0].series.y.tolist()
    assert (
        len(
            {
                first.draw(3)[0].series.y[0],
                first.draw(4)[0].series.y[0],
                other.draw(3)[0].series.y[0],
            }
        )
        == 3
    )


def test_an_experiment_draws_fewer_series_than_a_user_gets():
    assert in_an_experiment("lr")[0].draws < 39
    assert cm.fit(Y).test("b2 = b3", "score", bootstrap=39).draws == 39


def in_an_experiment(*tests):
    result = cm.fit(Y)
    case, null = replace(result._case, is_real=False), result._null("b2 = b3")
    methods = [parse_method({"test": test, "bootstrap": 39}) for test in tests]
    return [method.run(case, null, NO_SEED).result for method in methods]


def test_tests_share_their_draws_and_make_no_fit_twice(monkeypatch):
    alone = in_an_experiment("score") + in_an_experiment("lr")
    restricted, fit = [], Estimator.fit

    def counted(self, model, sample, restriction=None, seed=0):
        restricted.append(restriction is not None)
        return fit(self, model, sample, restriction, seed)

    monkeypatch.setattr(Estimator, "fit", counted)
    score, lr = in_an_experiment("score", "lr")
    assert [score, lr] == alone
    assert restricted.count(True) == 1 + max(score.draws, lr.draws)
    assert restricted.count(False) == 1 + lr.draws
    assert in_an_experiment("lr", "score") == [lr, score]
