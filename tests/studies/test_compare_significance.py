"""The test of many correlated means, on Gaussian data."""

import numpy as np
import pytest
from scipy import stats

from fpsolver.studies.cross_validation.significance import significance


@pytest.mark.parametrize(("replicas", "bias"), [(4, 0), (32, 0), (32, 0.5), (32, 5)])
def test_the_false_alarm_rate_holds_for_correlated_columns(replicas, bias):
    """The ``bias``, in standard errors, is all that is allowed."""
    random, allowance = np.random.default_rng(1), np.full(30, bias / np.sqrt(replicas))
    walks = random.normal(size=(500, replicas, 30)).cumsum(axis=2) / np.sqrt(np.arange(1, 31))
    p = np.array([significance(x + allowance, allowance, 0.1, 0).p_value for x in walks])
    expected = 0.05 if bias > 1 else 0.1  # a large bias leaves only one tail
    assert np.mean(p <= 0.1) == pytest.approx(expected, abs=3 * np.sqrt(expected / p.size))
    if not bias:
        assert stats.kstest(p, "uniform").pvalue > 0.01


def test_copies_of_one_column_are_students_test():
    column = np.random.default_rng(2).normal(0.5, size=12)
    result = significance(np.outer(column, [1, -2, 3]), np.zeros(3), 0.01, 0)
    student = stats.ttest_1samp(column, 0)
    assert result.z == pytest.approx(student.statistic * np.array([1, -1, 1]))
    assert result.p_value == pytest.approx(student.pvalue, abs=0.01)
    assert result.threshold == pytest.approx(stats.t.isf(0.005, 11), rel=0.08)


def test_a_column_without_noise_must_be_within_its_allowance():
    allowance = np.array([1e-9])
    assert abs(significance(np.full((8, 1), 1e-10), allowance, 0.01, 0).z[0]) < 1
    assert significance(np.full((8, 1), 1e-8), allowance, 0.01, 0).p_value < 1e-3
