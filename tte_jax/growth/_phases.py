"""From a record to its result: find or take the breaks, choose their number, and allow for dispersion."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..core.batch import Batch
from ..core.checks import POSITIVE, whole_number
from ..core.numerics import count, index, log_or_zero, ratio, root
from ..core.poisson import add_dispersion, scatter, where_real
from ..core.result import first_status, only
from ..core.runner import Plan
from ..core.solve import iterate
from ..core.status import Status
from ._clock import add_breaks
from ._fit import CrowAMSAA
from ._model import Estimate, Record, estimate, is_complete, scale_spans, share_in, weigh
from ._search import GRID, best_breaks


class Search(NamedTuple):
    most: int
    auto: bool


def add_phase_options(
    batch: Batch, plan: Plan, breaks: Any, phases: Any, max_phases: int, min_phase: Any, dispersion: Any, *, dated: bool
) -> tuple[Plan, Search | None]:
    add_dispersion(batch, dispersion)
    auto = isinstance(phases, str) and phases == "auto"
    most = whole_number("max_phases", max_phases) if auto else whole_number("phases", phases, other=", or 'auto'")
    if breaks is not None:
        given = add_breaks(batch, breaks, dated=dated)
        if auto or most not in (1, given + 1):
            raise ValueError(f"{given} breaks fix {given + 1} phases, but phases={phases!r}. Give only one of them.")
    if breaks is not None or (most == 1 and not auto):
        return plan, None
    batch.setting("min_phase", min_phase, POSITIVE)
    return plan._replace(cost=lambda rows: rows * GRID // 16, one_by_one=True), Search(most, auto)


def fit_record(
    record: Record,
    *,
    grouped: bool,
    search: Search | None,
    breaks: Array | None,
    min_phase: Any = None,
    dispersion: Any = None,
    **fields: Any,
) -> CrowAMSAA:
    """``fields`` are those of the result that depend on the kind of data."""
    breaks = jnp.zeros(0, record.time.dtype) if breaks is None else breaks
    lacking, candidates = False, {}
    if search is not None:
        frozen = jax.lax.stop_gradient((record, min_phase, dispersion))
        cuts, lacking, candidates = _choose(*frozen, grouped, search)
        # Breaks lie on event times, and move with them.
        breaks = only(~jnp.isnan(cuts), record.time[jnp.searchsorted(frozen[0].time, cuts)])
    fit = estimate(record, breaks, grouped)
    status = first_status(((fit.status == 0) & lacking, Status.TOO_FEW_EVENTS), (True, fit.status))
    phases = count(~jnp.isnan(breaks)) + 1
    parameters = 2 * phases if search is not None else phases + 1
    if dispersion is None:
        dispersion = where_real(*_scatter(record, fit, parameters, grouped))
    events, used, valid = record.counts.sum(), index(fit.beta) < phases, index(record.time) < record.length
    covariance = dispersion * fit.covariance
    estimates = {
        "beta": only(used, fit.beta),
        "beta_se": only(used, root(jnp.diagonal(covariance)[1:])),
        "scale": jnp.exp(log_or_zero(fit.total) - weigh(fit.beta, scale_spans(breaks, record.end))),
        "mean_at_end": fit.total,
        "covariance": covariance,
        "dispersion": dispersion,
        "_log_ages": fit.log_ages,
        "loglik": fit.loglik,
        "aic": 2 * parameters - 2 * fit.loglik,
        "bic": log_or_zero(_sample_size(record, grouped)) * parameters - 2 * fit.loglik,
        "fitted": only(valid & record.seen if grouped else valid, fit.expected),
    }
    return CrowAMSAA(
        status=status,
        **only(status == 0, estimates),
        breaks=breaks if search is None else only(status == 0, breaks),
        phases=jnp.where(status == 0, phases, 0),
        n_parameters=parameters,
        n_events=events,
        end=record.end,
        complete=is_complete(record, grouped),
        length=record.length,
        time=only(valid, record.time),
        counts=only(valid & record.seen if grouped else valid, record.counts),
        grouped=grouped,
        **candidates,
        **fields,
    )


def _sample_size(record: Record, grouped: bool) -> Array:
    return count(record.seen).astype(record.time.dtype) if grouped else record.counts.sum()


def _scatter(record: Record, fit: Estimate, parameters: Array, grouped: bool) -> tuple[Array, Array]:
    if grouped:
        return scatter(record.counts, fit.expected, parameters)
    # Each time's weight against the events expected since the time before. Such gaps are exponential, and
    # their squares say a quarter as much as those of normal values.
    spare = jnp.maximum(record.length - parameters, 0).astype(record.time.dtype)
    return ratio(
        jnp.sum((record.counts - fit.expected) ** 2) * record.length, record.counts.sum() * spare, 1
    ), spare / 4


def _choose(
    record: Record, min_phase: Array, dispersion: Array | None, grouped: bool, search: Search
) -> tuple[Array, Array, dict[str, Array]]:
    """The chosen breaks, whether there was no room for them, and the table of candidates."""
    numbers = jnp.arange(1, search.most + 1, dtype=jnp.int32)

    def refine(state: tuple[Any, ...]) -> tuple[Any, ...]:
        possible, breaks = best_breaks(state[0], grouped, search.most, min_phase)
        fits = jax.vmap(lambda cuts: estimate(record, cuts, grouped))(breaks)
        possible &= fits.status == 0
        richest = jnp.where(possible, numbers - 1, 0).max()
        fit = jax.tree.map(lambda x: x[richest], fits)
        spread = jnp.maximum(_scatter(record, fit, 2 * numbers[richest], grouped)[0], 1)
        completed = state[0]
        if grouped:
            expected = fit.total * share_in(fit.beta, breaks[richest], record.end, record.start, record.stop)
            unseen = ~record.seen & (index(expected) < record.length)
            completed = completed._replace(counts=jnp.where(unseen, expected, record.counts))
        better = possible & ~(state[1] > fits.loglik)
        return (
            completed,
            jnp.where(better, fits.loglik, state[1]),
            jnp.where(better[:, None], breaks, state[2]),
            spread,
            True,
        )

    # With gaps the likelihood does not split. Counts filled in from the last fit give the next breaks (EM).
    nothing = jnp.full((search.most, search.most), jnp.nan, record.time.dtype)
    start = _completed(record, grouped), nothing[0], nothing[:, 1:], jnp.ones_like(record.end), False
    once = is_complete(record, grouped) | (not grouped)
    (_, loglik, breaks, spread, _), _ = iterate(refine, start, until=lambda state: state[-1] & once, max_steps=4)
    # The richest candidate's scatter is the least inflated by phases that a poorer one leaves out.
    spread = spread if dispersion is None else dispersion
    size = jnp.minimum(_sample_size(record, grouped), record.length)
    score = -2 * loglik / spread + 3 * jnp.log(jnp.maximum(size, 20)) * (numbers - 1)
    chosen = jnp.argmin(jnp.nan_to_num(score, nan=jnp.inf)) if search.auto else search.most - 1
    table = {"candidate_loglik": loglik, "candidate_score": score, "candidate_breaks": breaks}
    return breaks[chosen], jnp.isnan(loglik[chosen]), table


def _completed(record: Record, grouped: bool) -> Record:
    """A first guess at the counts had everything been watched throughout."""
    if not grouped:
        watching = sum(
            sign * jnp.searchsorted(jnp.sort(jnp.where(record.seen, edge, jnp.inf)), record.time)
            for sign, edge in ((1, record.start), (-1, record.stop))
        )
        return record._replace(counts=ratio(record.counts * count(record.seen), watching))
    width, places = record.stop - record.start, index(record.time)
    rate = ratio(record.counts, width)
    earlier = jax.lax.cummax(jnp.where(record.seen, places, jnp.argmax(record.seen).astype(places.dtype)))
    guess = jnp.where(places < record.length, rate[earlier] * width, 0)
    return record._replace(counts=jnp.where(record.seen, record.counts, guess))
