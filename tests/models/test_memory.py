"""What the driver's memory makes of the slopes that runs give."""

import numpy as np
import openmdao.api as om
import pytest

import omrel
from omrel.models.memory import Memory
from tests.support import Counted


class Rounding(Counted):
    """In every other run, a linear solve seems to leave a trace where no slope belongs."""

    def compute_partials(self, inputs, partials):
        super().compute_partials(inputs, partials)
        for output in ("sloped", "constant"):
            partials[output, "b"] = 1e-17 * (self.linearizations % 2)


def margins(a, b):
    return {"sloped": 3 - a, "constant": 1 + 0 * a, "fading": 3 - a + np.exp(-50 * b)}


def test_a_slope_that_has_never_been_more_than_rounding_is_none():
    """It would come and go, and so pass for a switch. One that has only faded stays."""
    group, names = om.Group(), list(margins(0, 0))
    physics = Rounding(margins, {"a": 0.0, "b": 0.0}, dict.fromkeys(names, 1))
    group.add_subsystem("physics", physics, promotes=["*"])
    random = dict.fromkeys("ab", omrel.Normal(0, 1))
    model = omrel.UncertainModel(group, random=random, limit_states=names, derivatives="model")
    memory, places = Memory(model._true), np.array([0.0, 1, 2])
    memory.learn(np.outer(places, [1, 1]), memory.at(np.zeros(0)).place)
    sloped, constant, fading = (memory.samples(mode).gradients for mode in range(3))
    assert sloped.tolist() == [[-1, 0]] * 3
    assert not constant.any()
    assert fading[:, 1] == pytest.approx(-50 * np.exp(-50 * places), rel=1e-9, abs=0)
