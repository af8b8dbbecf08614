"""A class of chains from outside smc, in one file and one entry of the registry.

Brownian motion with a negative drift, reflected at 0, has an exponential stationary distribution
with mean variance / (2 |drift|).
"""

import math

import numpy as np

from smc._core.diagnostics import Diagnostics
from smc._core.distribution import Continuous
from smc._core.states import StateDistribution
from smc._registry import MODEL_CLASSES, ModelClass
from smc.chains._base import Chain

MODEL_CLASSES["reflected"] = ModelClass(
    title="reflected Brownian motion",
    model=f"{__name__}:Reflected",
    stationary=f"{__name__}:Height",
)


class Reflected(Chain):
    def __init__(self, drift, variance=1.0):
        vars(self).update(drift=drift, variance=variance)

    def arguments(self):
        return {"drift": self.drift, "variance": self.variance}

    def summary(self):
        return {"time": "continuous", "drift": self.drift, "noise": self.variance}


class Height(Continuous, StateDistribution):
    _variable = "height"

    def __init__(self, chain, method="auto"):
        self.chain, self._rate = chain, -2 * chain.drift / chain.variance

    @property
    def diagnostics(self):
        return Diagnostics("closed form", 1e-15)

    def _moment(self, r):
        return math.factorial(r) / self._rate**r

    def _pdf(self, x):
        return self._rate * self._sf(x)

    def _cdf(self, x):
        return -np.expm1(-self._rate * x)

    def _sf(self, x):
        return np.exp(-self._rate * x)
