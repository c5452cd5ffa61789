"""Finds random parameters whose effect an equality constraint hides from the limit states.

An equality is held at the means. Where it stands for physics, as collocation defects, a trim
condition or the consistency of split disciplines do, the optimizer is the model's solver, and
no run at another point shows what a parameter really does.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Indices, Mask, norm
from omrel.drivers.statement import Nominal
from omrel.drivers.verification.confirmation import Verdict
from omrel.models.design_model import LimitStatesAt

_NOTICEABLE = 1e-4  # a variable's effect on an output, relative to that of all the inputs
_MEND = (
    "If it stands for physics, as collocation defects or a trim condition do, β is wrong: solve "
    "it inside the model, with a nonlinear solver or Dymos's solve_segments."
)


class Finding(NamedTuple):
    text: str = ""
    is_fatal: bool = False


def hidden_effects(nominal: Nominal, verdict: Verdict) -> Finding:
    """Fatal if a parameter moves an equality and no limit state, so that β ignores it."""
    states, rows = verdict.states, 1 + np.flatnonzero(nominal.is_equality)
    space, modes = states.model.space, states.model.modes
    # That a design meets an equality only on average is what its own scatter means.
    is_parameter = np.zeros(states.dimension, dtype=bool)
    is_parameter[np.setdiff1d(space.in_model, space.scattering)] = True
    if not rows.size or not is_parameter.any():
        return Finding()
    moves = _moves(states, nominal.channels[rows]) & is_parameter
    if not moves.any():
        return Finding()
    is_felt = np.asarray(_moves(states, np.arange(len(modes.names))).any(axis=0))
    is_felt |= (states.joint.importance(verdict.found.alpha) > _NOTICEABLE**2).any(axis=0)
    is_felt[modes.variable[modes.by_variable != 0]] = True
    blocks = {name: at for name, at in space.random.blocks.items() if moves[:, at].any()}
    ignored = {name: at for name, at in blocks.items() if not is_felt[at].any()}
    name, block = next(iter((ignored or blocks).items()))
    equality = nominal.names[rows[moves[:, block].any(axis=1).argmax()]]
    if ignored:
        return Finding(
            f"The random variable '{name}' moves no limit state, but only the equality "
            f"'{equality}', which is held at the means. {_MEND} If not, drop '{name}' from random.",
            is_fatal=True,
        )
    return Finding(f"The equality '{equality}' holds only at the mean of '{name}'. {_MEND}")


def _moves(states: LimitStatesAt, channels: Indices) -> Mask:
    """By channel and random variable, whether one depends on the other at the means."""
    place = states.place
    points = np.tile(place.nominal, (len(channels), 1))
    by_input = states.model.channel_gradients(points, channels, place, True)
    effects = np.abs(place.physical_gradient(by_input)) * states.joint.std
    return np.asarray(effects > _NOTICEABLE * norm(by_input * place.spreads)[:, None])
