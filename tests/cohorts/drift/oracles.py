"""The model of docs/drift.md for one mode, written plainly with dense matrices and SciPy."""

import numpy as np
from scipy import special, stats
from scipy.interpolate import BSpline

WIDTHS, CHANCES = np.array([[1], [16]]), np.array([[0.9], [0.1]])


def jacobian(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.stack([(function(point + move) - function(point - move)) / (2 * step) for move in moves], axis=-1)


class Dense:
    """The parameters are the knots from the last back, eight for the delay, and two for the earlier inflow."""

    def __init__(self, inflow, outflow, accumulated, *, lags, window, spacing):
        self.inflow, self.lags, self.window, self.spacing = inflow, lags, window, spacing
        self.unit = (lags - 1) / 6 + 0.5
        periods, windows = len(inflow), {}
        for t in np.flatnonzero(~np.isnan(outflow)):
            covered = [t]
            while accumulated[t] and covered[-1] and np.isnan(outflow[covered[-1] - 1]):
                covered.append(covered[-1] - 1)
            windows.setdefault((periods - 1 - t) // window, []).extend(covered)
        self.sums = np.array([np.isin(np.arange(periods), covered) for covered in windows.values()], float)
        self.counts = self.sums @ np.nan_to_num(outflow)
        self.knots = (periods + lags) // spacing + 2
        self.tents = np.maximum(1 - abs(np.arange(periods + lags)[::-1, None] / spacing - np.arange(self.knots)), 0)
        breaks = np.pad((lags - 1) * np.linspace(0, 1, 4) ** 1.5, 3, mode="edge")
        bends = BSpline.design_matrix(np.arange(lags, dtype=float), breaks, 3).toarray()
        self.bends = bends / bends.max(axis=0)

    def pmf(self, point):
        mean, shape = np.array([self.unit, 3]) * np.exp(0.6 * point[-10:-8])
        density = stats.gamma.pdf(np.arange(self.lags) + 0.5, shape, scale=mean / shape)
        density *= np.exp(0.5 * self.bends @ point[-8:-2])
        return density / density.sum()

    def logit(self, point):
        return self.tents @ point[: self.knots]

    def mean(self, point):
        back = np.minimum(np.arange(self.lags, 0, -1) / self.unit, 3)
        earlier = self.inflow[: self.window].mean() * np.exp(point[-2] + point[-1] * back)
        leaving = np.append(earlier, self.inflow) * special.expit(self.logit(point))
        return self.sums @ np.convolve(leaving, self.pmf(point))[self.lags : len(leaving)] + 0.01

    def components(self, mean, excess):
        size = 1 / (excess * WIDTHS)
        return CHANCES * stats.nbinom.pmf(self.counts, size, size / (size + mean))

    def precision(self, walk_variance):
        steps = np.diff(np.eye(self.knots, self.knots + 10), axis=0)
        return steps.T @ steps / walk_variance + np.diag([0.01, *[0] * (self.knots - 1), *[1] * 10])

    def log_posterior(self, point, walk_variance, excess):
        loglik = np.log(self.components(self.mean(point), excess).sum(axis=0)).sum()
        return loglik - point @ self.precision(walk_variance) @ point / 2

    def information(self, point, walk_variance, excess):
        mean, design = self.mean(point), jacobian(self.mean, point)
        parts = self.components(mean, excess)
        weight = np.sum(parts / parts.sum(axis=0) / (mean + excess * WIDTHS * mean**2), axis=0)
        return design.T * weight @ design + self.precision(walk_variance)

    def peak(self, walk_variance, excess):
        point = np.append(np.full(self.knots, special.logit(self.counts.sum() / self.inflow.sum())), np.zeros(10))
        for _ in range(200):
            gradient = jacobian(lambda x: self.log_posterior(x, walk_variance, excess), point)
            step = np.linalg.solve(self.information(point, walk_variance, excess), gradient)
            point += 0.8 * step / max(1, abs(step).max())
            if abs(step).max() < 1e-7:
                return point
        raise AssertionError("the oracle did not converge")

    def log_marginal(self, point, walk_variance, excess):
        """Laplace's, with the walk's own prior, as far as it depends on the walk's variance."""
        volume = np.linalg.slogdet(self.information(point, walk_variance, excess))[1]
        typical = 0.15**2 * self.spacing / self.unit
        prior = stats.norm.logpdf(np.log(walk_variance / typical), scale=1.5)
        normaliser = (self.knots - 1) * np.log(walk_variance)
        return self.log_posterior(point, walk_variance, excess) - (volume + normaliser) / 2 + prior
