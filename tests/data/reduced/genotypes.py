"""Genotypes with linkage, traits, and their summary statistics."""

import numpy as np


def z_scores(X, y):
    """Each slope over its standard error, in a regression on that column alone."""
    X, y = X - X.mean(axis=0), y - y.mean()
    squares = np.einsum("ij,ij->j", X, X)
    slopes = y @ X / squares
    variances = (y @ y - slopes**2 * squares) / (len(y) - 2)
    return slopes * np.sqrt(squares / variances)


def summarize(X, y):
    return z_scores(X, y), np.corrcoef(X.T), len(y)


def mosaics(founders, n_people, rng, length=100):
    """Each copies a random founder, and another after about `length` variants."""
    segments = np.cumsum(rng.random((n_people, founders.shape[1])) < 1 / length, axis=1)
    copied = rng.integers(len(founders), size=(n_people, segments.max() + 1))
    rows = np.take_along_axis(copied, segments, axis=1)
    return np.take_along_axis(founders, rows, axis=0)


def founders(n_people, n_variants, rng):
    """Two haplotypes each, whose alleles are a slowly changing normal above a bound."""
    latent = rng.normal(size=(2, n_people, n_variants))
    for j in range(1, n_variants):
        latent[..., j] = (
            0.99 * latent[..., j - 1] + np.sqrt(1 - 0.99**2) * latent[..., j]
        )
    return np.sum(latent > rng.uniform(0, 1.5, n_variants), axis=0).astype(float)


def chain(n_rows, n_columns, rng):
    """Neighbours have the correlation 0.9."""
    lags = np.abs(np.subtract.outer(*[np.arange(n_columns)] * 2))
    return rng.multivariate_normal(np.zeros(n_columns), 0.9**lags, n_rows)


def trait(X, share, rng):
    """Three causes with normal effects explain that share of the variance."""
    causes = rng.choice(X.shape[1], 3, replace=False)
    signal = X[:, causes] @ rng.normal(size=3)
    y = signal / signal.std() + np.sqrt(1 / share - 1) * rng.normal(size=len(X))
    return y, set(causes.tolist())
