"""The rows of the speed table for regression. Each peer is called at its barest, and with its set-up done before."""

import warnings
from collections import deque

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from . import data
from .work import Peer, Work


def cox_survival(time, event, covariates):
    from survival.regression import coxph_fit_raw

    return coxph_fit_raw(time, event, covariates, resid=False)


def aft_survival(log_time, event, design):
    from survival.regression import SurvregData, SurvregDistribution, survreg_fit_raw

    return survreg_fit_raw(SurvregData(log_time, event, design), SurvregDistribution("extreme"))


def cox(fits=10_000, rows=200, columns=5):
    time, event, covariates = data.with_covariates(fits, rows, columns)

    def of_survival(fit):
        return *np.diag(fit.var) ** 0.5, fit.loglik[1], fit.coefficients[0]

    return Work(
        f"Cox with errors, {fits:,} x {rows:,} x {columns}",
        list(zip(time, event, covariates, strict=True)),
        lambda: tte.cox(time, event, covariates),
        lambda fit: np.c_[fit.se, fit.loglik, fit.coef[:, 0]],
        [Peer("survival (Rust)", cox_survival, of_survival, 1e-6, 3000)],
        batched=fits > 1,
        runs=7 if fits > 1 else 5,
    )


def fine_gray(fits=1000, rows=500, columns=5):
    """Its check is that with no competing failures it is Cox's model."""
    time, event, covariates = data.with_covariates(fits, rows, columns)
    warnings.filterwarnings("ignore", ".*Censoring depends on")  # by chance, in one data set of a thousand
    cause = event * (1 + (np.arange(rows) % 3 == 0))
    alone, plain = (
        tte.fine_gray(time[:3], 1 * event[:3], covariates[:3]),
        tte.cox(time[:3], event[:3], covariates[:3], ties="breslow"),
    )
    np.testing.assert_allclose([alone.coef, alone.se], [plain.coef, plain.robust_se], rtol=1e-8)
    return Work(
        f"Fine-Gray with its sandwich, {fits:,} x {rows:,} x {columns}",
        [(time, cause == 1, covariates)],
        lambda: tte.fine_gray(time, cause, covariates),
        lambda fit: np.c_[fit.n_events.sum(), fit.ok.all()],
        [Peer("our `cox`", tte.cox, lambda fit: (fit.n_events.sum(), True), 0, is_yardstick=True)],
        runs=15,
    )


def aft(fits=10_000, rows=200, columns=5):
    time, event, covariates = data.with_covariates(fits, rows, columns)

    def of_survival(fit):
        return fit.coefficients[1], np.diag(fit.var)[1] ** 0.5

    designs = np.pad(covariates[:3000], ((0, 0), (0, 0), (1, 0)), constant_values=1)
    return Work(
        f"Weibull AFT with errors, {fits:,} x {rows} x {columns}",
        [(np.log(time[k]), event[k], designs[k % len(designs)]) for k in range(fits)],
        lambda: tte.aft(time, event, covariates),
        lambda fit: np.c_[fit.coef[:, 0], fit.se[:, 0]],
        [Peer("survival (Rust)", aft_survival, of_survival, 1e-5, len(designs))],
    )


def own_weibull(fits=10_000, rows=200):
    time, event = data.lifetimes(fits, rows)

    def weibull(params, time, event):
        z = jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
        return event * (params["log_shape"] + z - jnp.log(time)) - jnp.exp(z)

    def of_parametric(fit):
        return fit.shape[0], fit.scale[0], fit.loglik[0]

    return Work(
        f"A user's own Weibull, {fits:,} x {rows}",
        [(time, event)],
        lambda: tte.maximum_likelihood(weibull, {"log_scale": 0.0, "log_shape": 0.0}, {"time": time, "event": event}),
        lambda fit: np.c_[np.exp(fit.params["log_shape"]), np.exp(fit.params["log_scale"]), fit.loglik],
        [Peer("our `parametric`", tte.parametric, of_parametric, 1e-9, is_yardstick=True)],
    )


def cox_loss(rows=100_000, steps=200, ties=True):
    """As in a training loop: the rows are sorted, and only the scores change."""
    import adelie
    from skglm.datafits import Cox
    from skglm.utils.jit_compilation import compiled_clone

    jax.config.update("jax_enable_x64", True)
    time, event, covariates = (x[0] for x in data.with_covariates(1, rows, 1, ties=ties))
    time, event, score = (x[np.argsort(time)] for x in (time, event.astype(float), covariates[:, 0] / 2))
    order, on_device = np.arange(rows), jnp.asarray(score)
    step = jax.jit(jax.value_and_grad(lambda score: -tte.cox_loglik(time, event, score, order=order) / rows))

    outcome, of_skglm = np.asfortranarray(np.c_[time, event]), compiled_clone(Cox(use_efron=True))
    of_skglm.initialize(covariates, outcome)
    of_adelie, uphill = adelie.glm.cox(np.zeros(rows), time, event), np.empty(rows)
    saturated = of_adelie.loss(np.zeros(rows)) - float(step(jnp.zeros(rows))[0])  # its loss has another constant

    def by_adelie():
        of_adelie.gradient(score, uphill)
        return of_adelie.loss(score) - saturated, -uphill

    def by_skglm():
        return of_skglm.value(outcome, score[:1], score), of_skglm.raw_grad(outcome, score)

    def figures(found):
        return found[0], *np.asarray(found[1])[:: rows // 10]

    return Work(
        f"Cox loss and gradient, {steps} steps on {rows:,} sorted scores, {'most' if ties else 'no'} times tied",
        [()] * steps,
        lambda: deque((jax.block_until_ready(step(on_device)) for _ in range(steps)), maxlen=1).pop(),
        lambda found: np.array([figures(found)] * steps),
        [Peer("adelie (C++)", by_adelie, figures, 1e-7), Peer("skglm (Numba)", by_skglm, figures, 1e-7)],
        batched=False,
    )


def concordance(rows=100_000, with_error=True):
    from fast_cindex import cindex
    from survival._survival import CovariateMatrix, SurvivalData, concordancefit

    time, event, covariates = (x[0] for x in data.with_covariates(1, rows, 1))
    score = covariates[:, 0].copy()

    def by_survival(time, event, score):
        return concordancefit(SurvivalData(time, event), CovariateMatrix(score, rows, 1), reverse=True)

    fastest = Peer("fast-cindex, no error", lambda time, event, x: cindex(time, x, event), lambda c: [1 - c], 1e-6)
    rust = Peer("survival (Rust)", by_survival, lambda fit: (fit.concordance[0], fit.var[0][0] ** 0.5), 1e-6)
    return Work(
        f"Concordance {'with its error' if with_error else 'alone'}, {rows:,} rows",
        [(time, event, score)],
        lambda: tte.concordance(time, event, score, with_error=with_error),
        lambda pairs: np.c_[pairs.estimate, pairs.se],
        [rust, fastest] if with_error else [fastest],
        batched=False,
        runs=15,
    )


WORK = {
    "cox": cox,
    "long_cox": lambda: cox(1, 1_000_000, 20),
    "fine_gray": fine_gray,
    "aft": aft,
    "own_weibull": own_weibull,
    "cox_loss": lambda: cox_loss(ties=False),
    "cox_loss_tied": cox_loss,
    "concordance": lambda: concordance(with_error=False),
    "concordance_with_error": concordance,
}
