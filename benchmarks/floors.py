"""The plainest JAX that gives each main answer, from NumPy arrays to NumPy arrays.

A floor is an ordinary ``vmap`` over blocks that fit the cache. It has no weights, late entry, padding, statuses or
derivatives, so it is a yardstick and not a design. It uses nothing of ours.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def in_blocks(kernel, block, chunk=1024):
    def run(*columns):
        blocks = [column.reshape(-1, block, *column.shape[1:]) for column in columns]
        found = lax.map(lambda parts: jax.vmap(kernel)(*parts), blocks)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), found)

    run = jax.jit(run, compiler_options=OPTIONS)

    def chunked(*columns):
        parts = [run(*(column[i : i + chunk] for column in columns)) for i in range(0, len(columns[0]), chunk)]
        return [np.concatenate(field) for field in zip(*parts, strict=True)]

    return chunked


def checked(values):
    assert values.min() > 0
    assert values.max() < np.inf
    return values


def log(x):
    """For positive, normal x. Unlike the float64 logarithm of JAX 0.10 on a CPU, it vectorises."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - 0x3FE6A09E667F3BCD) >> 52
    mantissa = lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s, series = (mantissa - 1) / (mantissa + 1), 0.0
    for power in range(21, 1, -2):
        series = (series + 2 / power) * s * s
    return exponent * np.log(2) + (2 * s + s * series)


def root(step_and_information, start):
    """Newton's method for one positive parameter."""

    def step(state):
        move, information = step_and_information(state[0])
        return jnp.maximum(state[0] + move, state[0] / 2), move, information

    return lax.while_loop(lambda state: jnp.abs(state[1]) > 1e-9 * state[0], step, (start, jnp.inf, 0.0))[::2]


def _weibull(time, event):
    """The shape, its error and the scale. The scale is profiled out, so a step is one exponential and three sums."""
    y, event = lax.optimization_barrier(log(time)), event.astype(float)
    u, d = y - y.max(), event.sum()
    mean = (event * u).sum() / d

    def step(shape):
        w = jnp.exp(shape * u)
        total = w.sum()
        first = (w * u).sum() / total
        information = 1 / shape**2 + (w * u * u).sum() / total - first**2
        return (1 / shape + mean - first) / information, information

    shape, information = root(step, 1.28 / u.std())
    return shape, (d * information) ** -0.5, jnp.exp(y.max() + jnp.log(jnp.exp(shape * u).sum() / d) / shape)


def weibull():
    fit = in_blocks(_weibull, 64)
    return lambda time, event: fit(checked(time), event)[1]


def kaplan_meier():
    """S(1), from a curve with its Greenwood sums, by row. Tied rows need no merging, as their factors telescope."""

    def kernel(keys):
        at_risk, failed = jnp.arange(len(keys), 0.0, -1), (keys & 1) == 0
        left = jnp.maximum(at_risk - 1, 1)

        def step(state, row):
            state = state[0] * row[0], state[1] + row[1]
            return state, state

        rows = jnp.where(failed, 1 - 1 / at_risk, 1), jnp.where(failed, 1 / (at_risk * left), 0)
        return lax.bitcast_convert_type(keys >> 1, jnp.float64), *lax.scan(step, (1.0, 0.0), rows, unroll=4)[1]

    curves = in_blocks(kernel, 64)

    def at_one(time, event):
        keys = checked(time).view(np.uint64) << 1 | ~event
        keys.sort()
        times, survival, _ = curves(keys)
        return survival[np.arange(len(time)), (times <= 1).sum(axis=1) - 1]

    return at_one


def growth(periods):
    """Grouped Crow-AMSAA's beta, with an error that allows for Pearson's dispersion."""
    numbers = np.arange(1, periods + 1)
    ratio, ends = np.log(numbers[1:] / numbers[:-1]), np.log(numbers / periods)

    def kernel(n):
        behind = -(n * ends).sum()

        def step(beta):
            odds = ratio / (jnp.exp(beta * ratio) - 1)
            information = (n[1:] * odds * (odds + ratio)).sum()
            return ((n[1:] * odds).sum() - behind) / information, information

        beta, information = root(step, n.sum() / (behind + (n[1:] * ratio).sum() / 2 + n[0]))
        fitted = n.sum() * jnp.diff(jnp.exp(beta * ends), prepend=0)
        return beta, jnp.sqrt(((n - fitted) ** 2 / fitted).mean() / information)

    fit = in_blocks(kernel, 64)
    return lambda counts: fit(checked(counts + 1e-300))[0]


def _threefry(first, second):
    """Unrolled, so that it fuses with what uses it."""
    keys = np.uint32([1, 2, 1 ^ 2 ^ 0x1BD11BDA])
    a, b = first + keys[0], second + keys[1]
    for block in range(1, 6):
        for turn in (13, 15, 26, 6) if block % 2 else (17, 29, 16, 24):
            a = a + b
            b = ((b << turn) | (b >> (32 - turn))) ^ a
        a, b = a + keys[block % 3], b + keys[(block + 1) % 3] + np.uint32(block)
    return a, b


def _uniforms(number, size):
    high, low = _threefry(jnp.full(size, number), jnp.arange(size, dtype=jnp.uint32))
    return 2 - lax.bitcast_convert_type((high.astype(jnp.uint64) << 32 | low) >> 12 | 0x3FF0000000000000, jnp.float64)


def _exponentials(number, size):
    return lax.optimization_barrier(-log(_uniforms(number, size)))


def study():
    """The mean shape over samples of 100 censored lifetimes."""

    def kernel(number):
        waits = _exponentials(number, 200)
        life, watch = jnp.exp(log(waits[:100]) / 1.5), waits[100:] / 0.3
        return _weibull(jnp.minimum(life, watch), life <= watch)

    fit = in_blocks(kernel, 128)
    return lambda replicates: fit(np.arange(replicates, dtype=np.uint32))[0].mean()


def _network_sort(keys):
    """A bitonic sort of each column, 2**k integers long. A stage is one pass of minima and maxima across members."""
    size = len(keys)
    for run in 2 ** np.arange(1, size.bit_length()):
        for gap in run >> np.arange(1, int(run).bit_length()):
            pairs, way = keys.reshape(-1, 2, gap, keys.shape[1]), -1 if 2 * gap == run else 1
            a, b = pairs[:, 0], pairs[:, 1, ::way]
            keys = jnp.stack([jnp.minimum(a, b), jnp.maximum(a, b)[:, ::way]], 1).reshape(size, -1)
            keys = lax.optimization_barrier(keys)
    return keys


def delayed_effect(wait, arm):
    return jnp.where((arm == 1) & (wait > 4), 4 + (wait - 4) / 0.6, wait)


def trial():
    """The mean log-rank statistic. 400 patients enrol over a year, and the test follows the 280th event."""
    arm = np.arange(400)[:, None] % 2

    def in_order(keys):
        return _network_sort(jnp.pad(keys, ((0, 112), (0, 0)), constant_values=2**63 - 1))[:400]

    def block(numbers):
        """Members lie along the last axis. The event and the arm ride in the two lowest bits of the time."""
        waits = jax.vmap(lambda number: _exponentials(number, 800), out_axes=1)(numbers)
        start, life = 12 * jnp.exp(-waits[:400]), delayed_effect(17.3 * waits[400:], arm)
        ends = lax.optimization_barrier(start + life)
        cut = lax.bitcast_convert_type(in_order(lax.bitcast_convert_type(ends, jnp.int64))[279], jnp.float64)
        times = lax.bitcast_convert_type(jnp.clip(cut - start, 0, life), jnp.int64)
        keys = in_order(times & ~3 | 2 * (ends <= cut) | arm)

        def step(state, row):
            (treated, excess, variance), (key, at_risk) = state, row
            share, event = treated / at_risk, key >> 1 & 1
            excess, variance = excess + event * ((key & 1) - share), variance + event * share * (1 - share)
            return (treated - (key & 1), excess, variance), None

        zeros = jnp.zeros(len(numbers))
        _, excess, variance = lax.scan(step, (zeros + 200, zeros, zeros), (keys, np.arange(400.0, 0, -1)), unroll=8)[0]
        return excess**2 / variance

    mean = jax.jit(lambda numbers: lax.map(block, numbers.reshape(-1, 64)).mean(), compiler_options=OPTIONS)
    return lambda replicates: float(mean(np.arange(replicates, dtype=np.uint32)))


def llgmm(failures):
    """The deterministic log-logistic curve from t0 = 1, for untied times. The search widens in eight stages."""

    def kernel(exposures, steps, at_start):
        def advance(width, state, interval):
            (survival, total, before), (i, exposure, step, units) = state, interval
            before, total = before.at[i].set(total), total + (1 - survival) * exposure
            lags, step = i + 1.0 - jnp.arange(width), (1 - survival) * step
            error = jnp.abs(units * step * lags / (total - before[:width]) - 1)
            bits = lax.bitcast_convert_type(jnp.where(lags > 0, jnp.maximum(error, 1e-10), 1e300), jnp.int64)
            keys = lax.bitcast_convert_type(bits >> 26 << 26 | lags.astype(jnp.int32) & 1023, jnp.float64)
            lag = lax.bitcast_convert_type(keys.min(), jnp.int64) & 1023
            survival *= jnp.maximum(1 - lag / (total - before[i + 1 - lag]) * step, 0)
            return (survival, total, before), survival

        state, curve = (0.99999, 0.0, jnp.zeros(failures)), []
        for part in np.array_split(np.arange(failures), 8):
            intervals = part, exposures[part], steps[part], at_start[part]
            state, found = lax.scan(lambda *given, width=part[-1] + 1: advance(width, *given), state, intervals)
            curve.append(found)
        return (jnp.concatenate(curve),)

    recursion = in_blocks(kernel, 32, chunk=256)

    def curve(time, event):
        order = np.argsort(checked(time))
        time, event = np.take_along_axis(time, order, 1), np.take_along_axis(event, order, 1)
        at_risk, before = np.arange(time.shape[1], 0.0, -1), np.c_[np.ones(len(time)), time[:, :-1]]
        exposed = np.cumsum(at_risk * (time / before - 1), axis=1)
        exposed, ends, left = (x[event].reshape(-1, failures) for x in np.broadcast_arrays(exposed, time, at_risk - 1))
        at_start = np.c_[np.full(len(time), at_risk[0]), left[:, :-1]]
        return recursion(np.diff(exposed, prepend=0), np.expm1(np.diff(np.log(ends), prepend=0)), at_start)[0]

    return curve


def paths(steps, rate, sigma):
    """The mean and standard deviation after the last of Euler's steps. They are worked out after every one."""

    def block(number):
        def step(x, k):
            uniforms = lax.optimization_barrier(_uniforms(number * steps + k, len(x)))
            x *= 1 - rate / steps + sigma * (2 / steps) ** 0.5 * lax.erf_inv(2 * uniforms - 1 - 2**-52)
            return x, jnp.stack([x.mean(), (x * x).mean()])

        return lax.scan(step, jnp.ones(4000), jnp.arange(steps, dtype=jnp.uint32))[1]

    moments = jax.jit(lambda numbers: lax.map(block, numbers).mean(axis=0), compiler_options=OPTIONS)

    def last(count):
        mean, square = np.asarray(moments(np.arange(count // 4000, dtype=np.uint32)))[-1]
        return mean, (square - mean**2) ** 0.5

    return last


def deconvolve(lags):
    """The greatest log-likelihood, by a primal-dual interior point. It does not keep the share below 1."""

    def kernel(inflow, outflow):
        design = jax.scipy.linalg.toeplitz(inflow, jnp.zeros(lags))
        exposure, share = design.sum(axis=0), outflow / outflow.sum()
        design /= jnp.where(exposure > 0, exposure, 1)

        def step(state):
            x, dual, _ = state
            mean = jnp.where(share > 0, design @ x, 1)
            slope, aim = (share / mean) @ design - 1, 0.1 * (x @ dual) / lags
            curvature = design.T * (share / mean**2) @ design + jnp.diag(dual / x)
            move = jax.scipy.linalg.solve(curvature, slope + aim / x, assume_a="pos")
            dual_move = (aim - dual * move) / x - dual
            length = 0.995 / jnp.maximum(jnp.maximum(-move / x, -dual_move / dual).max(), 0.995)
            return x + length * move, dual + length * dual_move, (x @ dual + jnp.abs(slope + dual) @ x) * outflow.sum()

        x = lax.while_loop(lambda state: state[2] > 1e-5, step, (jnp.full(lags, 1 / lags), jnp.ones(lags), jnp.inf))[0]
        return jax.scipy.stats.poisson.logpmf(outflow, outflow.sum() * (design @ x)).sum()

    fit = jax.jit(lambda *counts: lax.map(lambda pair: kernel(*pair), counts), compiler_options=OPTIONS)
    return lambda inflow, outflow: np.asarray(fit(inflow, outflow))
