"""The symmetric distribution from which each kernel's two pieces are cut."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skbvs.selection.likelihoods._laplace import Laplace
from skbvs.selection.likelihoods._normal import Normal
from skbvs.selection.likelihoods._student import Student


class Base(NamedTuple):
    """A distribution of scale 1. Every function takes the degrees of freedom last."""

    kernel: type
    pdf: Callable[[Any, Any], Any]  # of a distance from zero
    score: Callable[[Any, Any], Any]  # minus the derivative of the log of `pdf`
    tail: Callable[[Any, Any], Any]  # the probability beyond a distance, on one side
    distance: Callable[[Any, Any], Any]  # the inverse of `tail`
    mean_distance: Callable[[Any], Any]
    variance: Callable[[Any], Any]
    # Where chains start the degrees of freedom. A base that learns them discounts gross
    # outliers, and is not in Rossell and Rubio (2018).
    first_df: float = np.inf


def _student_pdf(z: Any, df: Any) -> Any:
    peak = special.poch(df / 2, 0.5) / np.sqrt(np.pi * df)
    return peak * np.exp(-(df + 1) / 2 * np.log1p(z * z / df))


BASES: dict[str, Base] = {
    "normal": Base(
        Normal,
        pdf=lambda z, _: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
        score=lambda z, _: z,
        tail=lambda z, _: special.ndtr(-z),
        distance=lambda tail, _: -special.ndtri(tail),
        mean_distance=lambda _: np.sqrt(2 / np.pi),
        variance=lambda _: 1,
    ),
    "laplace": Base(
        Laplace,
        pdf=lambda z, _: np.exp(-z) / 2,
        score=lambda z, _: np.ones_like(z),
        tail=lambda z, _: np.exp(-z) / 2,
        distance=lambda tail, _: -np.log(2 * tail),
        mean_distance=lambda _: 1,
        variance=lambda _: 2,
    ),
    "student": Base(
        Student,
        pdf=_student_pdf,
        score=lambda z, df: (df + 1) * z / (df + z * z),
        tail=lambda z, df: special.stdtr(df, -z),
        distance=lambda tail, df: -special.stdtrit(df, tail),
        mean_distance=lambda df: 2 * _student_pdf(0, df) * df / (df - 1),
        variance=lambda df: df / (df - 2),
        first_df=5.0,
    ),
}
