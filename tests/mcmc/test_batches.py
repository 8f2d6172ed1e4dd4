import numpy as np
import pytest
from scipy import signal

from skbvs._mcmc.batches import Batches


def fill(values, goal):
    """`values` has the axes chain, sweep and quantity."""
    batches = Batches(len(values), values.shape[1], 8)
    while not batches.exhausted:
        runs = batches.next_round(goal)
        ends = batches.n_sweeps + np.cumsum([0, *(n_sweeps for n_sweeps, _ in runs)])
        sums = np.add.reduceat(values[:, : ends[-1]], ends[:-1], axis=1)
        draws = {"intercept": np.zeros(1)}
        batches.add_round(runs, [[(row, draws) for row in chain] for chain in sums])
    return batches


@pytest.mark.parametrize("n_sweeps", [160, 640, 1152])
def test_three_errors_cover_as_often_as_normal_ones(n_sweeps):
    noise = np.random.default_rng(0).normal(size=(4, n_sweeps, 3000))
    batches = fill(0.5 + 0.1 * signal.lfilter([1], [1, -0.5], noise, axis=1), n_sweeps)
    z = (batches.means() - 0.5) / batches.std_errors()
    assert np.mean(np.abs(z) > 3) < 0.005
    assert z.std() > 0.75


@pytest.mark.parametrize("goal", [0, 100, 1e9])
@pytest.mark.parametrize("n_sweeps", [7, 40, 333, 2000])
def test_the_warm_up_is_at_most_a_fifth_however_the_rounds_fall(n_sweeps, goal):
    values = np.arange(n_sweeps)[None, :, None] / n_sweeps
    batches = fill(values, goal)
    assert batches.n_sweeps == n_sweeps
    left_out = 2 * batches.means().item() - (n_sweeps - 1) / n_sweeps
    assert 0.1 - 1e-9 <= left_out <= 0.2 + 1e-9
