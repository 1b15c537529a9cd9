import numpy as np
import pytest
from scipy import stats

import caviar_mc as cm
from caviar_mc.inference.backtests import backtest, dq_out_of_sample
from tests.reference import R1, R2


def run(hits, tau=0.05):
    quantiles = np.random.default_rng(0).normal(size=hits.size)
    return backtest(hits, tau, lambda: dq_out_of_sample(hits, quantiles, tau))


def test_the_likelihood_ratios_are_scipys_g_tests():
    hits = np.random.default_rng(1).random(700) < 0.08
    moves = stats.contingency.crosstab(hits[:-1], hits[1:]).count
    rate = stats.power_divergence(np.bincount(hits), [665, 35], lambda_=0)
    memory = stats.chi2_contingency(moves, correction=False, lambda_=0)
    result = run(hits)
    assert result.kupiec_p_value == pytest.approx(rate.pvalue)
    assert result.independence_p_value == pytest.approx(memory.pvalue)
    assert result.christoffersen_p_value == pytest.approx(stats.chi2.sf(rate[0] + memory[0], 2))


def test_no_hits_and_few_days_have_defined_results():
    none = run(np.zeros(100, dtype=bool))
    assert none.kupiec_p_value == pytest.approx(stats.chi2.sf(-200 * np.log(0.95), 1))
    assert none.dq_p_value == pytest.approx(stats.chi2.sf(96 * 0.05 / 0.95, 2))
    assert run(np.ones(1, dtype=bool)).dq_p_value is None


def test_the_in_sample_dq_test_is_uniform_for_the_right_model_and_rejects_a_wrong_one():
    series = [cm.simulate(R1, 8000, seed=seed) for seed in range(300)]
    right = [cm.fit(y, "as", 0.3).in_sample.dq_p_value for y in series]
    assert stats.kstest(right, "uniform").pvalue > 1e-3
    assert cm.fit(cm.simulate(R2, 5000, seed=1), "b0", 0.3).in_sample.dq_p_value < 1e-3
