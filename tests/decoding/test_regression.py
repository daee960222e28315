"""The models of a number agree with scikit-learn."""

import numpy as np
import pytest
import torch
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import Ridge
from torch import nn

from npa.decoding.models.penalty import Problem
from npa.decoding.models.trees import BoostedTrees, Forest


@pytest.mark.parametrize("n_features", [4, 90])
def test_the_ridge_and_its_path_are_scikit_learns(n_features):
    rng = np.random.default_rng(0)
    features = torch.tensor(rng.standard_normal((60, n_features))).float()
    problem = Problem(features, 50 + 3 * features[:, 0].numpy() + rng.standard_normal(60), rng.uniform(0.5, 2, 60))
    dense = nn.Linear(n_features, 1)
    for C, found in zip(problem.penalties, problem.path(problem.penalties, 1, features), strict=True):
        expected = Ridge(1 / C).fit(features.double(), problem.targets, problem.weights).predict(features.double())
        problem.fit(dense, C)
        np.testing.assert_allclose(found[:, 0], expected, rtol=1e-6)
        np.testing.assert_allclose(dense(features).detach()[:, 0], expected, rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_forest_of_tensors_predicts_what_the_trees_do(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((rng.integers(10, 900), 5)).astype(np.float32).round(1)
    n_leaves = int(rng.integers(2, 20))
    model = HistGradientBoostingRegressor(max_iter=20, max_leaf_nodes=n_leaves).fit(x, np.exp(x[:, 0]) * x[:, 1])
    forest = Forest(5, 20, n_leaves)
    forest.load_state_dict(Forest.weights_of(model, forest.state_dict()))
    new = np.r_[x, rng.standard_normal((50, 5)).astype(np.float32)]
    np.testing.assert_allclose(forest(torch.tensor(new))[:, 0], model.predict(new), atol=1e-9)


def test_the_trees_find_a_curve_that_no_line_can():
    generator = torch.Generator().manual_seed(0)
    trees = BoostedTrees(1, 256, 1, 128.0)
    features, new = torch.randn(2, 2000, trees.dense.in_features, generator=generator)
    trees.fit(features, features[:, 3].abs().double().numpy(), np.ones(2000))
    assert (trees(new)[:, 0] - new[:, 3].abs()).abs().mean() < 0.1  # The best line has 0.48.
