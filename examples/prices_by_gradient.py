"""Which hourly prices make batteries lower the group's peak, at the same revenue?"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import dervec

july = next(dervec.synthetic_population(16).batches()).loc["2012-07-02":"2012-07-08"]
load = july.to_numpy().T.reshape(16, 7, 24)  # homes, days, hours
battery, rules = dervec.Battery(2.0), dervec.Rules(battery_export=False)
target, noise = 0.3 * load.sum(), 0.03


def respond(log_prices):
    """The revenue and the group's peak, with every battery planned for these prices."""
    week = dervec.simulate(load, jnp.exp(log_prices), 0.0, battery, rules=rules)
    return week.cost.sum(), week.grid.sum(axis=0).max()


def loss(log_prices, key):
    # The peak is a step function of the prices, so minimise its mean over perturbed prices. The
    # score-function estimator gives that mean's gradient without differentiating the dispatch.
    tried = jax.lax.stop_gradient(log_prices) + noise * jax.random.normal(key, (32, 24))
    peaks = jax.vmap(respond)(tried)[1]
    density = jax.scipy.stats.norm.logpdf(tried, log_prices, noise).sum(axis=1)
    smooth_peak = jnp.mean((peaks / peaks.mean() - 1) * density)
    return smooth_peak + 10 * (respond(log_prices)[0] / target - 1) ** 2


start = jnp.log(jnp.where((np.arange(24) >= 16) & (np.arange(24) < 21), 0.45, 0.22))
log_prices, optimiser = start, optax.adam(optax.cosine_decay_schedule(0.03, 100))
state, gradient = optimiser.init(start), jax.jit(jax.grad(loss))
for key in jax.random.split(jax.random.key(0), 100):
    step, state = optimiser.update(gradient(log_prices, key), state)
    log_prices = optax.apply_updates(log_prices, step)

(_, before), (revenue, after) = respond(start), respond(log_prices)
print("The peak's own gradient is zero:", not jax.grad(lambda at: respond(at)[1])(start).any())
print("The peak falls by over a tenth:", after < 0.9 * before)
print("The revenue is within 1% of its target:", abs(revenue / target - 1) < 0.01)
