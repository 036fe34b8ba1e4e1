"""Small chains in 120-digit arithmetic, written out by hand and so independent of the package."""

import mpmath as mp
import numpy as np

DIGITS = 120


class Chain:
    """`rates` maps pairs of states to rates. State 0 is the start."""

    def __init__(self, rates, failed=()):
        self.size = 1 + max(max(pair) for pair in rates)
        self.q = mp.zeros(self.size)
        for (source, target), rate in rates.items():
            self.q[source, target] += rate
            self.q[source, source] -= rate
        self.alive = [state for state in range(self.size) if state not in failed]
        self.block = mp.matrix([[self.q[i, j] for j in self.alive] for i in self.alive])

    def steady(self, reward):
        system = self.q.T
        system[0, :] = mp.ones(1, self.size)
        return mp.fdot(mp.lu_solve(system, mp.eye(self.size)[:, 0]), reward)

    def at(self, reward, t):
        return mp.fdot(mp.expm(self.q * t)[0, :], reward)

    def accumulated(self, reward, t):
        wider = mp.zeros(self.size + 1)
        wider[: self.size, : self.size], wider[: self.size, self.size] = self.q, mp.matrix(reward)
        return mp.expm(wider * t)[0, self.size]

    def total(self, reward, power=1):
        return ((-self.block) ** -power * mp.matrix([reward[state] for state in self.alive]))[0]

    def mttf(self):
        return self.total([1] * self.size)

    def p(self, states, power=1):
        return self.total([sum(self.q[source, state] for state in states) for source in range(self.size)], power)

    def w(self, states):
        return self.p(states, 2)

    def reliability(self, t):
        return sum(mp.expm(self.block * t)[0, :])

    def density(self, t):
        return -sum((mp.expm(self.block * t) * self.block)[0, :])


def derivative(function, params, name):
    """The derivative of `function(**params)`, from a step far below double precision."""
    with mp.workdps(DIGITS):
        here, step = {key: mp.mpf(value) for key, value in params.items()}, mp.mpf(10) ** -55
        return float((function(**here | {name: here[name] + step}) - function(**here)) / step)


def assert_derivatives(found, function, params, method="exact", tol=1e-7):
    """Each derivative is right, says how it was found, and has an error that covers."""
    assert found.derivatives
    for name, slope in found.derivatives.items():
        expected = derivative(function, params, name)
        gap = abs(slope.value - expected)
        assert slope.method.startswith(method), (name, slope)
        assert gap <= slope.error + 1e-14 * abs(expected) + 1e-45, (name, slope, expected)
        assert gap <= tol * (abs(expected) + 1e-3 * np.abs(found.result.value / (params[name] or 1))), (name, slope)
