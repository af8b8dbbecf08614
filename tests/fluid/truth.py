"""Fluid queues in high precision, by their spectral expansions, which share no code with smc."""

import numpy as np
from flint import acb, acb_mat, arb, ctx


def on_off(sources, turn_on, drain):
    """The generator and the net rates of sources that send at rate 1, and turn off at rate 1."""
    on = np.arange(sources + 1.0)
    moves = np.diag(turn_on * (sources - on[:-1]), 1) + np.diag(on[1:], -1)
    return moves - np.diag(moves.sum(1)), on - drain


def anick_mitra_sondhi(sources, turn_on, drain, points, digits=700):
    """The mean level and P(level > x) of `on_off`, by the closed form of those authors (1982)."""
    with ctx.workdps(digits):
        n, rate, c, roots = arb(sources), arb(turn_on), arb(drain), []
        for k in range(sources // 2 + 1):
            square = (n / 2 - k) ** 2
            a = square - (n / 2 - c) ** 2
            b = 2 * (1 - rate) * square - n * (1 + rate) * (n / 2 - c)
            constant = -((1 + rate) ** 2) * ((n / 2) ** 2 - square)
            if 2 * k == sources:
                found = [-b / (2 * a)]
            elif k == 0:
                found = [-b / a]
            else:
                root = (b * b - 4 * a * constant).sqrt()
                found = [(-b + root) / (2 * a), (-b - root) / (2 * a)]
            roots += [z.mid() for z in found if z < 0]
        assert len(roots) == sources - int(drain)
        weights = []
        for z in roots:
            root = ((z + 1 - rate) ** 2 + 4 * rate).sqrt()
            first, second = ((rate - z - 1 + sign * root) / (2 * rate) for sign in (1, -1))
            k = round(float((z * c - n * rate + n * rate * first) / (rate * (first - second))))
            weight = (rate / (1 + rate)) ** sources * (1 - first) ** k
            weight *= (1 - second) ** (sources - k)
            for other in roots:
                weight *= 1 if other is z else other / (other - z)
            weights.append(weight)
        mean = sum(-weight / z for weight, z in zip(weights, roots, strict=True))
        tails = [
            sum(w * (z * x).exp() for w, z in zip(weights, roots, strict=True)) for x in points
        ]
        return float(mean), np.array([float(tail) for tail in tails])


def _part(matrix, rows, columns):
    return acb_mat(len(rows), len(columns), [matrix[i, j] for i in rows for j in columns])


def _solve(matrix, right):
    return matrix.mid().solve(right.mid(), algorithm="approx").mid()


def _floats(values):
    return np.array([float(value.real) for value in values])


class Spectral:
    """P(level <= x, phase) = Σ a_k φ_k exp(z_k x), where φ_k Q = z_k φ_k C. Phases communicate.

    A drift of exactly zero would make the root 0 double, so the rates are lowered by 1e-40 of their
    size. Probabilities are right to about `digits` - 100 places after the point.
    """

    def __init__(self, generator, rates, capacity=None, digits=200):
        self.digits, self.capacity, m = digits, capacity, len(rates)
        self.rates = rates = np.asarray(rates, float)
        self.moving, still = np.flatnonzero(rates).tolist(), np.flatnonzero(rates == 0).tolist()
        with ctx.workdps(digits):
            q = acb_mat(np.asarray(generator, float).tolist())
            for i in range(m):
                q[i, i] = -sum((q[i, j] for j in range(m) if j != i), acb(0)).mid()
            balance = q.transpose()
            for j in range(m):
                balance[0, j] = 1
            self.alpha = _solve(balance, acb_mat(np.eye(m, 1).tolist())).entries()
            self._find_modes(q, still)
            self._fit_boundaries()

    def _find_modes(self, q, still):
        moving, m, n = self.moving, q.nrows(), len(self.moving)
        whole = _part(acb_mat(np.eye(m).tolist()), moving, range(m))
        if still:
            spread = _part(acb_mat(np.eye(m).tolist()), still, range(m))
            whole -= _part(q, moving, still) * _solve(_part(q, still, still), spread)
        slope = whole * _part(q, range(m), moving)
        for j, rate in enumerate(self.rates[moving].tolist()):
            for i in range(n):
                slope[i, j] /= rate - abs(rate) * arb("1e-40")
        self.roots, vectors = slope.mid().eig(left=True, algorithm="approx")
        self.modes = vectors * whole

    def _fit_boundaries(self):
        """No rising phase is at 0, and no falling phase at the capacity."""
        order = sorted(range(len(self.roots)), key=lambda k: self.roots[k].real.mid())
        zero = min(order, key=lambda k: abs(self.roots[k]).mid())
        self.roots[zero] = acb(0)
        rising = [j for j in self.moving if self.rates[j] > 0]
        if self.capacity is None:
            self.used = order[: len(rising)]
            system = _part(self.modes, self.used, rising).transpose()
            self.constant, right = self.alpha, [[-self.alpha[j]] for j in rising]
        else:
            self.used, self.constant = order, [acb(0)] * len(self.alpha)
            ends = [0 if j in rising else self.capacity for j in self.moving]
            pairs = list(zip(self.moving, ends, strict=True))
            system = acb_mat(
                [[self.modes[k, j] * self._wave(k, x) for k in order] for j, x in pairs]
            )
            right = [[self.alpha[j] if x else 0] for j, x in pairs]
        self.weights = _solve(system, acb_mat(right)).entries()

    def _wave(self, k, x):
        """A growing mode is measured from the capacity."""
        z = self.roots[k].mid()
        return (z * (arb(x) - (self.capacity if z.real > 0 else 0))).exp()

    def _sum(self, factor):
        terms = [(k, a * factor(k)) for k, a in zip(self.used, self.weights, strict=True)]
        return [sum(a * self.modes[k, j] for k, a in terms) for j in range(len(self.alpha))]

    def joint(self, x):
        """The rows P(level <= x, phase), the density, and P(level > x, phase), below a capacity."""
        with ctx.workdps(self.digits):
            waves = self._sum(lambda k: self._wave(k, x))
            parts = list(zip(self.alpha, self.constant, waves, strict=True))
            density = self._sum(lambda k: self.roots[k] * self._wave(k, x))
            below, above = [c + w for _, c, w in parts], [(a - c) - w for a, c, w in parts]
            return np.array([_floats(below), _floats(density), _floats(above)])

    def mean(self):
        """The integral of P(level > x)."""
        with ctx.workdps(self.digits):
            top = self.capacity
            if top is None:
                return float(sum(self._sum(lambda k: 1 / self.roots[k])).real)

            def integral(k):
                z = self.roots[k]
                return top if z == 0 else (self._wave(k, top) - self._wave(k, 0)) / z

            return float((top - sum(self._sum(integral))).real)

    def psi(self):
        """In each mode, the densities of the rising phases give those of the falling ones."""
        with ctx.workdps(self.digits):
            rising, falling = (np.flatnonzero(sign * self.rates > 0).tolist() for sign in (1, -1))
            order = sorted(range(len(self.roots)), key=lambda k: self.roots[k].real.mid())
            first = order[: len(rising)]
            ratios = _solve(_part(self.modes, first, rising), _part(self.modes, first, falling))
            scaling = -self.rates[falling] / self.rates[rising, None]
            return _floats(ratios.entries()).reshape(scaling.shape) * scaling
