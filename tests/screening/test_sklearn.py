import numpy as np
import pandas as pd
import pytest
from sklearn.feature_selection import SelectFdr, SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import lpctest


@pytest.fixture
def data(rng):
    x, y = rng.normal(size=(200, 60)), np.arange(200) % 2
    x[:, 3] += 2 * y
    x[:, 7] *= 1 + 6 * y  # ANOVA cannot see this one
    return x, y


@pytest.mark.parametrize(
    "selector",
    [SelectKBest(lpctest.lpc_classif, k=2), SelectFdr(lpctest.lpc_classif, alpha=0.001), lpctest.LPCSelector(2)],
)
def test_selectors_work_in_pipelines(data, selector):
    pipeline = make_pipeline(selector, LogisticRegression()).fit(*data)
    assert pipeline[0].get_support(indices=True).tolist() == [3, 7]
    assert pipeline.score(*data) > 0.75


def test_keeps_the_papers_number_by_default(data):
    assert lpctest.LPCSelector().fit_transform(*data).shape == (200, 37)


def test_groups_are_kept_whole(data):
    x = pd.DataFrame(data[0]).add_prefix("f")
    selector = lpctest.LPCSelector(1, groups=np.arange(60) // 3, method="auto").fit(x, data[1])
    assert selector.get_feature_names_out().tolist() == ["f3", "f4", "f5"]
    assert selector.pvalues_[4] < 1e-10


@parametrize_with_checks([lpctest.LPCSelector()])
def test_follows_scikit_learns_conventions(estimator, check):
    check(estimator)


def test_all_features_may_be_kept(rng):
    x = rng.normal(size=(12, 30))
    assert lpctest.LPCSelector(k="all").fit_transform(x, np.arange(12) % 2).shape == x.shape


def test_the_selector_sees_the_numbers_and_labels_as_given():
    x, y = pd.DataFrame({"time": 2**60 + np.arange(6), "size": 0.5}), list("aaabbb")
    selector = lpctest.LPCSelector(1).fit(x, y)
    assert selector.scores_[0] == pytest.approx(lpctest.lpc(range(6), y)) and selector.pvalues_ is None
    with pytest.raises(ValueError, match="missing"):
        selector.fit(x, [np.nan, *y[1:]])
