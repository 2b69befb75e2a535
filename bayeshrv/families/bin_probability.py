"""Log probabilities of bins that stay accurate, with finite gradients, in the far tails.

A bin [l, r) has the probability P = F(r) - F(l). Taken literally, that cancels to zero where F is
near 1, and underflows in either tail. So a family computes log P in one of three ways.

`from_symmetric_tail`, for a symmetric law with the survival function S(z) = P(Z > z):

    P = S(min(|l|, |r|)) - S(max(|l|, |r|))   on one side of zero, as a difference in logs
    P = 1 - S(|l|) - S(|r|)                   where l < 0 <= r

`from_log_density`, for a density f whose F is slow to differentiate, by Gauss-Legendre quadrature
with the nodes x[i] and weights w[i] of `Bins` on [0, 1]:

    log P = c + log((r - l) sum_i w[i] exp(log f(l + x[i] (r - l)) - c))

As in log-sum-exp, c is the largest log f in the bin, which is at its point nearest to the mode.

`gaussian_mixture`, with l[k] and r[k] the edges standardised by component k:

    P = sum_k weight[k] (G(r[k]) - G(l[k]) + [l[k] < 0 <= r[k]])

G(z) is Phi(z) below zero and Phi(z) - 1 from there on, so it is always a small tail area.

Each function takes the n + 1 edges of n contiguous bins. Both branches of every `switch` are kept
finite, because a gradient passes through both.
"""

import math
from collections.abc import Callable

import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bayeshrv.distributions.shared import magnitude
from bayeshrv.families.base import Bins, Tensor

TINY = 1e-300


def straddles_zero(z: Tensor) -> Tensor:
    return (z[:-1] < 0) & (z[1:] >= 0)


def log_difference(larger: Tensor, smaller: Tensor) -> Tensor:
    """log(exp(larger) - exp(smaller)), which stays finite where rounding makes the two equal."""
    return larger + pt.log(-pt.expm1(pt.minimum(smaller - larger, -1e-15)))


def log_normal_tail(size: Tensor) -> Tensor:
    """log P(Z > size) for a standard normal Z and size >= 0, by erfcx(x) = exp(x^2) erfc(x)."""
    return pt.log(0.5 * pt.erfcx(size / math.sqrt(2))) - 0.5 * size**2


def from_symmetric_tail(z: Tensor, log_tail: Callable[[Tensor], Tensor]) -> Tensor:
    """Log probabilities of the bins between the standardised edges `z` of a symmetric law.

    `log_tail(size)` is log P(Z > size), for sizes of zero or more.
    """
    tail = log_tail(magnitude(z))
    left, right = tail[:-1], tail[1:]
    below = z[1:] < 0
    one_side = log_difference(pt.switch(below, right, left), pt.switch(below, left, right))
    middle = pt.log(pt.maximum(1 - pt.exp(left) - pt.exp(right), TINY))
    return pt.switch(straddles_zero(z), middle, one_side)


def log_integral(
    log_kernel: Callable[[Tensor], Tensor], low: Tensor, high: Tensor, peak: Tensor, bins: Bins
) -> Tensor:
    """log of the integral of exp(log_kernel) over each [low, high], by Gauss-Legendre quadrature.

    The kernel's value at `peak`, near its largest in each interval, is factored out.
    """
    offset = disconnected_grad(log_kernel(peak))
    points = low + bins.nodes[:, None] * (high - low)
    mean = (bins.weights[:, None] * pt.exp(log_kernel(points) - offset)).sum(axis=0)
    return offset + pt.log(mean * (high - low) + TINY)


def from_log_density(z: Tensor, log_density: Callable[[Tensor], Tensor], bins: Bins) -> Tensor:
    """Log probabilities of the bins between the standardised edges `z`, by quadrature.

    The law must have one smooth peak, at z = 0. `log_density` is that of z, not of the signal.
    """
    low, high = z[:-1], z[1:]
    return log_integral(log_density, low, high, pt.clip(0.0, low, high), bins)


def gaussian_mixture(weight: Tensor, mu: Tensor, sigma: Tensor, edges: Tensor) -> Tensor:
    """Log probabilities of the bins of sum_k weight[k] Normal(mu[k], sigma[k]^2).

    The tail areas underflow about 36 SD from a component. Beyond that from all of them, the widest
    component alone gives the probability, through `from_symmetric_tail`.
    """
    z = (edges - mu[:, None]) / sigma[:, None]
    tail = 0.5 * pt.erfc(magnitude(z) / math.sqrt(2))
    signed_tail = (weight[:, None] * pt.switch(z < 0, tail, -tail)).sum(axis=0)
    middle = (weight[:, None] * ((z[:, :-1] < 0) & (z[:, 1:] >= 0))).sum(axis=0)
    mass = signed_tail[1:] - signed_tail[:-1] + middle
    widest = pt.argmax(sigma)
    far = pt.log(weight[widest]) + from_symmetric_tail(
        (edges - mu[widest]) / sigma[widest], log_normal_tail
    )
    return pt.switch(mass > 1e-280, pt.log(pt.maximum(mass, 1e-280)), far)
