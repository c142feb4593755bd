"""Blocks, strata and weights as plain loops over a whole matrix of scores.

Everything is one function of the clusters' multiplicities, which refits every model. Nothing here
uses the package's arithmetic.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

POOLING = {
    "cmh": lambda a, b: a * b / (a + b),
    "pairs": lambda a, b: a * b,
    "size": lambda a, b: a + b,
    "equal": lambda a, b: 1.0,
}


def solve(equations, size):
    return optimize.root(equations, np.zeros(size), method="lm", tol=1e-14).x


def censoring_weights(end, seen, x, stratum, c):
    """One arm. At a tied time, those with the terminal event have left the risk set."""
    times = sorted(set(zip(stratum[~seen], end[~seen], strict=True)))
    shape = len(times), len(end)
    dropped = np.array([(stratum == s) & (end == t) & ~seen for s, t in times], bool).reshape(shape)
    before = np.array([(stratum == s) & (end > t) for s, t in times], bool).reshape(shape)
    at_risk = dropped | before
    if x is None or not len(times):
        staying = 1 - (dropped @ c) / (at_risk @ c)
        return seen / np.array([staying[own].prod() for own in before.T])
    x = x - x.mean(axis=0)

    def score(beta):
        risk = at_risk * c * np.exp(x @ beta)
        return c * ~seen @ x - (dropped @ c) @ (risk @ x / risk.sum(axis=1, keepdims=True))

    risk = np.exp(x @ solve(score, x.shape[1]))
    return seen * np.exp((dropped @ c) / (at_risk @ (c * risk)) @ before * risk)


def response_weights(eligible, seen, x, stratum, c):
    """One arm, with an intercept for each stratum."""
    if seen.all():
        return np.ones(len(seen))
    x = np.column_stack([stratum[:, None] == np.unique(stratum), x - x.mean(axis=0)])
    beta = solve(lambda beta: (c * eligible * (seen - special.expit(x @ beta))) @ x, x.shape[1])
    return np.where(eligible, seen / special.expit(x @ beta), 1)


@dataclass
class Trial:
    """``w[j, l]`` is j's win share against l. The other arrays are by person."""

    w: np.ndarray
    arm: np.ndarray
    cluster: np.ndarray
    x: np.ndarray = None
    link: str = "logit"
    sampling: np.ndarray = None
    size: np.ndarray = None
    stratum: np.ndarray = None
    pooling: str = "cmh"
    block: np.ndarray = None
    censoring: tuple = None  # end, seen, x
    response: tuple = None  # eligible, seen, x
    zetas: dict = None  # fixed predictions, in place of a PIM

    def __post_init__(self):
        self.labels, self.first, self.code = np.unique(self.cluster, True, True)
        self.m, self.same = len(self.labels), self.code[:, None] == self.code
        self.strata = np.zeros(len(self.arm)) if self.stratum is None else self.stratum
        s = np.ones(len(self.arm)) if self.sampling is None else self.sampling
        share = s / (self.same @ s)
        self.b = share, s if self.size is None else share * self.size
        self.block_weight = np.ones(len(self.arm))
        if self.block is not None:
            in_block = self.block[:, None] == self.block[self.first]
            own_arm = self.arm[:, None] == self.arm[self.first]
            self.block_weight = in_block.sum(axis=1) / (in_block & own_arm).sum(axis=1)

    def v(self, c):
        v = self.block_weight.copy()
        for model, weights in (
            (self.censoring, censoring_weights),
            (self.response, response_weights),
        ):
            for a in (0, 1) if model else ():
                own = (self.arm == a) & (c > 0)
                given = (each if each is None else each[own] for each in (*model, self.strata, c))
                v[own] *= weights(*given)
        return v

    def pim(self, weight):
        x = (self.x - self.x.mean(axis=0)) / self.x.std(axis=0)
        design = np.dstack([np.ones(self.w.shape), x[:, None] - x])
        mean = {"logit": special.expit, "probit": special.ndtr, "identity": np.positive}[self.link]
        zetas = {}
        for a in (1, 0):
            q = np.outer(weight * (self.arm == a), weight * (self.arm != a))
            q *= self.strata[:, None] == self.strata
            d, w, q = design[q > 0], self.w[q > 0], q[q > 0]

            def equations(theta, d=d, w=w, q=q):
                eta = d @ theta
                ratio = (
                    stats.norm.pdf(eta) / (mean(eta) * mean(-eta)) if self.link == "probit" else 1
                )
                return d.T @ (q * ratio * (w - mean(eta))) / len(w)

            zetas[a] = mean(design @ solve(equations, d.shape[1]))
        return zetas

    def by_stratum(self, multiplicity=None):
        """For each stratum that has pairs: its weights (cp, ip) and its four lambdas."""
        c = np.ones(len(self.arm)) if multiplicity is None else multiplicity[self.code]
        v = self.v(c)
        zetas = self.zetas or ({1: 0, 0: 0} if self.x is None else self.pim(c * v))
        found = {}
        for stratum in np.unique(self.strata):
            here = c * (self.strata == stratum)
            if not all((here * v)[self.arm == a].any() for a in (0, 1)):
                continue
            weights, lambdas = [], []
            for b in self.b:
                totals = [(here * b * self.block_weight)[self.arm == a].sum() for a in (1, 0)]
                weights.append(POOLING[self.pooling](*totals))
                every = np.outer(here * b, here * b) * ~self.same
                for a in (1, 0):
                    across = np.outer(
                        here * b * v * (self.arm == a), here * b * v * (self.arm != a)
                    )
                    residual = np.where(across > 0, self.w - zetas[a], 0)
                    predicted = (every * zetas[a]).sum() / every.sum()
                    lambdas.append((across * residual).sum() / across.sum() + predicted)
            found[stratum] = np.repeat(weights, 2), np.array(lambdas)
        return found

    def lambdas(self, multiplicity=None):
        weights, lambdas = zip(*self.by_stratum(multiplicity).values(), strict=True)
        return np.average(lambdas, axis=0, weights=weights)

    def groups(self):
        """Lists of units, each a mask over the clusters."""
        block, arm, single = self.block, self.arm[self.first], np.eye(self.m, dtype=bool)
        by_cluster = (
            self.stratum is not None and (self.stratum[self.first][self.code] == self.stratum).all()
        )
        if block is None and not by_cluster:
            return [list(single)]
        block = (self.stratum if block is None else block)[self.first]
        small, large = [], []
        for members in (block == label for label in np.unique(block)):
            fewest = min((members & (arm == a)).sum() for a in (0, 1))
            (small if fewest < 2 else large).append(members)
        if len(small) == 1:
            large.sort(key=lambda members: (members.sum(), members[self.code].sum()))
            small.append(large.pop(0))
        arms = [list(single[members & (arm == a)]) for members in large for a in (0, 1)]
        return arms + ([small] if small else [])

    def jackknife(self, estimate=None):
        cov = 0
        for units in self.groups():
            k, group = len(units), np.any(units, axis=0)
            replicates = [np.where(unit, 0, np.where(group, k / (k - 1), 1)) for unit in units]
            found = [(estimate or self.lambdas)(c) for c in replicates]
            cov = cov + (k - 1) * np.cov(found, rowvar=False, bias=True)
        return cov

    def sandwich(self, step=1e-4):
        cov = 0
        for units in self.groups():
            slopes = [
                self.lambdas(1 + step * unit) - self.lambdas(1 - step * unit) for unit in units
            ]
            cov = cov + len(units) * np.cov(np.array(slopes) / (2 * step), rowvar=False)
        return cov
