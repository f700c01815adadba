"""The generalised gamma's standard law, against SciPy's incomplete gamma function."""

import jax
import numpy as np
from scipy import special, stats

from tests.support import close
from tte_jax.numerics.log_gamma import log_gamma_at_hazard, log_gamma_tail

Q = np.outer([1, -1], [0.01, 0.3, 0.8, 1, 1.5, 3, 8, 20]).reshape(-1, 1)
SHAPE, TAILS = Q**-2, np.r_[1e-40, 1e-12, 1e-3, np.linspace(0.1, 0.9, 17)]
X = np.concatenate([special.gammaincinv(SHAPE, TAILS), special.gammainccinv(SHAPE, TAILS)], axis=1)
W = np.log(np.where(X > 1e-300, X, SHAPE) / SHAPE) / Q


def by_scipy(w, q):
    lower, upper = (function(q**-2, np.exp(q * w) / q**2) for function in (special.gammainc, special.gammaincc))
    failed, left = np.where(q > 0, [lower, upper], [upper, lower])
    return np.where(left < 0.5, np.log(left), np.log1p(-np.minimum(failed, 0.5)))


def test_both_tails_and_their_inverse(x64):
    close(jax.jit(log_gamma_tail)(W, Q), by_scipy(W, Q), rtol=3e-8)
    close(jax.jit(log_gamma_at_hazard)(-by_scipy(W, Q), Q), W, rtol=1e-7, atol=1e-7)


def test_the_derivatives_are_smooth_through_the_normal(x64):
    """SciPy's values on either side of q = 0 give the differences."""
    point, h = np.array([0.7, 0.0]), 0.01
    value, hessian = jax.jit(lambda x: (log_gamma_tail(*x), jax.hessian(lambda x: log_gamma_tail(*x))(x)))(point)
    (ww, wq), (_, qq) = hessian
    hazard = stats.norm.pdf(0.7) / stats.norm.sf(0.7)
    close([value, ww], [stats.norm.logsf(0.7), -hazard * (hazard - 0.7)], rtol=1e-9)
    close(qq, (by_scipy(0.7, h) + by_scipy(0.7, -h) - 2 * stats.norm.logsf(0.7)) / h**2, rtol=1e-3)
    corners = sum(i * j * by_scipy(0.7 + i * h, j * h) for i in (1, -1) for j in (1, -1))
    close(wq, corners / (4 * h**2), rtol=1e-3)
