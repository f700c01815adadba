"""From a record to its result: find or take the breaks, choose their number, and allow for dispersion."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine import limits
from ..engine.batch import Batch
from ..engine.limits import require_within
from ..engine.programs import Plan
from ..numerics.arrays import count_true, fill_nan, indices_of, nan_unless, safe_divide, safe_log, safe_sqrt
from ..numerics.checks import POSITIVE, whole_number
from ..numerics.loops import iterate
from ..numerics.poisson import pearson_dispersion, significant_dispersion
from ..numerics.wording import argument
from ..results.result import first_status
from ..results.status import Status
from .clock import add_breaks
from .model import Estimate, Record, dot_phases, estimate, is_complete, scale_spans, share_in
from .noise.choice import MOST_LOSS_TO_STREAKS, scores_if_correlated
from .noise.estimate import Noise, autocorrelation_of
from .result import CrowAMSAA
from .search import GRID, best_breaks, completed, phase_penalty, sample_size


class PhaseSearch(NamedTuple):
    most: int
    auto: bool


def add_phase_options(
    batch: Batch,
    plan: Plan,
    breaks: Any,
    phases: Any,
    max_phases: int,
    min_phase: Any,
    dispersion: Any,
    *,
    dated: bool,
    grouped: bool,
) -> tuple[Plan, PhaseSearch | None]:
    batch.dispersion(dispersion)
    auto = isinstance(phases, str) and phases == "auto"
    most = whole_number("max_phases", max_phases) if auto else whole_number("phases", phases, other=", or 'auto'")
    if breaks is not None:
        given = add_breaks(batch, breaks, dated=dated)
        require_within(limits.PHASES, given + 1, f"{given + 1:,} phases", "Give fewer breaks.")
        if auto or most not in (1, given + 1):
            raise ValueError(f"{given} breaks fix {given + 1} phases, but phases={phases!r}. Give only one of them.")
    if breaks is not None or (most == 1 and not auto):
        return plan, None
    require_within(
        limits.PHASES, most, f"{most:,} phases", f"Lower {argument('max_phases') if auto else 'the number of phases'}."
    )
    limit, rows = (limits.SEARCHED_INTERVALS, "periods") if grouped else (limits.SEARCHED_TIMES, "events")
    advice = "Sum them to longer periods" if grouped else "Count them by period"
    require_within(
        limit, batch.longest, f"A search for phases among {batch.longest:,} {rows}", f"{advice}, or give the breaks."
    )
    batch.setting("min_phase", min_phase, POSITIVE)
    return plan._replace(cost=lambda rows: rows * GRID // 16, one_by_one=True, work="heavy"), PhaseSearch(most, auto)


def fit_record(
    record: Record,
    *,
    grouped: bool,
    search: PhaseSearch | None,
    breaks: Array | None,
    min_phase: Any = None,
    dispersion: Any = None,
    **fields: Any,
) -> CrowAMSAA:
    """``fields`` are those of the result that depend on the kind of data."""
    breaks = jnp.zeros(0, record.time.dtype) if breaks is None else breaks
    lacking, candidates = False, {}
    if search is not None:
        frozen = jax.lax.stop_gradient(record)
        cuts, lacking, candidates = _choose(frozen, *jax.lax.stop_gradient((min_phase, dispersion)), grouped, search)
        # Breaks lie on event times, and move with them.
        breaks = nan_unless(~jnp.isnan(cuts), record.time[jnp.searchsorted(frozen.time, cuts)])
    fit = estimate(record, breaks, grouped)
    status = first_status(((fit.status == 0) & lacking, Status.TOO_FEW_EVENTS), (True, fit.status))
    phases = count_true(~jnp.isnan(breaks)) + 1
    parameters = 2 * phases if search is not None else phases + 1
    if dispersion is None:
        noise = Noise.independent(significant_dispersion(*_dispersion_about(record, fit, parameters, grouped)))
        if grouped:
            autocorrelation = autocorrelation_of(record.counts, fit.expected, record.length, parameters)
            noise = autocorrelation.as_noise(noise.dispersion)
    else:
        noise = Noise.independent(dispersion)
    events, used, valid = record.counts.sum(), indices_of(fit.beta) < phases, indices_of(record.time) < record.length
    covariance = noise.covariance(fit.covariance, fit.covariance_by_rate)
    estimates: dict[str, Any] = {
        "beta": nan_unless(used, fit.beta),
        "beta_se": nan_unless(used, safe_sqrt(jnp.diagonal(covariance)[1:])),
        "scale": jnp.exp(safe_log(fit.total) - dot_phases(fit.beta, scale_spans(breaks, record.end))),
        "mean_at_end": fit.total,
        "covariance": covariance,
        "dispersion": noise.dispersion,
        "long_run_dispersion": noise.long_run,
        "correlation": noise.correlation,
        "_persistence": noise.persistence,
        "_log_ages": fit.log_ages,
        "loglik": fit.loglik,
        "aic": 2 * parameters - 2 * fit.loglik,
        "bic": safe_log(sample_size(record, grouped)) * parameters - 2 * fit.loglik,
        "fitted": nan_unless(valid & record.seen if grouped else valid, fit.expected),
    }
    return CrowAMSAA(
        status=status,
        **nan_unless(status == 0, estimates),
        breaks=breaks if search is None else nan_unless(status == 0, breaks),
        phases=jnp.where(status == 0, phases, 0),
        n_parameters=parameters,
        n_events=events,
        end=record.end,
        complete=is_complete(record, grouped),
        length=record.length,
        time=nan_unless(valid, record.time),
        counts=nan_unless(valid & record.seen if grouped else valid, record.counts),
        grouped=grouped,
        _min_phase=min_phase,
        _auto=search is not None and search.auto,
        **candidates,
        **fields,
    )


def _dispersion_about(record: Record, fit: Estimate, parameters: Array, grouped: bool) -> tuple[Array, Array]:
    if grouped:
        return pearson_dispersion(record.counts, fit.expected, parameters)
    # Each time's weight against the events expected since the time before. Such gaps are exponential, and
    # their squares say a quarter as much as those of normal values.
    spare = jnp.maximum(record.length - parameters, 0).astype(record.time.dtype)
    return safe_divide(
        jnp.sum((record.counts - fit.expected) ** 2) * record.length, record.counts.sum() * spare, 1
    ), spare / 4


class _Candidates(NamedTuple):
    """The best fit so far for each number of phases."""

    completed: Record
    """The record with its gaps filled in, from which the next breaks are found."""
    loglik: Array
    breaks: Array
    dispersion: Array
    """About the closest of these fits."""
    expected: Array
    searched: Array | bool


def _choose(
    record: Record, min_phase: Array, dispersion: Array | None, grouped: bool, search: PhaseSearch
) -> tuple[Array, Array, dict[str, Array]]:
    """The chosen breaks, whether there was no room for them, and the table of candidates."""
    numbers = jnp.arange(1, search.most + 1, dtype=jnp.int32)
    may_be_correlated = search.auto and grouped and dispersion is None

    def refine(best: _Candidates) -> _Candidates:
        possible, breaks = best_breaks(best.completed, grouped, search.most, min_phase)
        fits = jax.vmap(lambda cuts: estimate(record, cuts, grouped))(breaks)
        possible &= fits.status == 0
        closest = jnp.argmax(jnp.where(possible, fits.loglik, -jnp.inf))
        fit = jax.tree.map(lambda x: x[closest], fits)
        scatter, _ = _dispersion_about(record, fit, 2 * numbers[closest], grouped)
        filled = best.completed
        if grouped:
            expected = fit.total * share_in(fit.beta, breaks[closest], record.end, record.start, record.stop)
            unseen = ~record.seen & (indices_of(expected) < record.length)
            filled = filled._replace(counts=jnp.where(unseen, expected, record.counts))
        better = possible & ~(best.loglik > fits.loglik)
        return _Candidates(
            completed=filled,
            loglik=jnp.where(better, fits.loglik, best.loglik),
            breaks=jnp.where(better[:, None], breaks, best.breaks),
            dispersion=jnp.maximum(scatter, 1),
            expected=jnp.where(better[:, None], fits.expected, best.expected),
            searched=True,
        )

    # With gaps the likelihood does not split. Counts filled in from the last fit give the next breaks (EM).
    start = _Candidates(
        completed=completed(record, grouped),
        loglik=jnp.full(search.most, jnp.nan, record.time.dtype),
        breaks=jnp.full((search.most, search.most - 1), jnp.nan, record.time.dtype),
        dispersion=jnp.ones_like(record.end),
        expected=jnp.zeros((search.most, len(record.time)), record.time.dtype),
        searched=False,
    )
    once_is_enough = is_complete(record, grouped) | (not grouped)
    best, _ = iterate(refine, start, until=lambda best: once_is_enough & best.searched, max_steps=4)
    # The closest fit's scatter is the least inflated by phases that are left out. It need not have the most phases,
    # since min_phase can force those off the true breaks.
    dispersion = best.dispersion if dispersion is None else dispersion
    penalties = phase_penalty(record, grouped) * (numbers - 1).astype(best.loglik.dtype)
    score = -2 * best.loglik / dispersion + penalties
    if may_be_correlated:
        closest, penalties = jnp.argmax(fill_nan(best.loglik, -jnp.inf)), nan_unless(~jnp.isnan(score), penalties)
        with_streaks, is_better = scores_if_correlated(record.counts, record.seen, best.expected, closest, penalties)
        loss_per_event = (score - fill_nan(score, jnp.inf).min()) * dispersion / record.counts.sum()
        with_streaks = jnp.where(loss_per_event > MOST_LOSS_TO_STREAKS, jnp.inf, with_streaks)
        score = jnp.where(is_better, with_streaks, score)
    chosen = jnp.argmin(jnp.nan_to_num(score, nan=jnp.inf)) if search.auto else search.most - 1
    table = {"candidate_loglik": best.loglik, "candidate_score": score, "candidate_breaks": best.breaks}
    return best.breaks[chosen], jnp.isnan(best.loglik[chosen]), table
