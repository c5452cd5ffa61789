"""Finds random variables whose effect an equality constraint hides from the limit states.

An equality is held at the means. Where it stands for physics, as collocation defects, a trim
condition or the consistency of split disciplines do, the optimizer is the model's solver, and
no run at another point shows what a random variable really does.
"""

from typing import NamedTuple

import numpy as np

from omrel.arrays import Indices, Mask, norm
from omrel.drivers.statement import Nominal
from omrel.drivers.verification import constants as const
from omrel.drivers.verification.likely_unknowns import likely_unknowns
from omrel.drivers.verification.verdict import Verdict
from omrel.log import purpose
from omrel.models.design_model import LimitStatesAt


class HiddenEffect(NamedTuple):
    text: str = ""
    is_fatal: bool = False


@purpose("the check of the equalities")
def hidden_effects(nominal: Nominal, verdict: Verdict) -> HiddenEffect:
    """It is fatal if a parameter moves an equality and no limit state, so that β ignores it."""
    states, rows = verdict.states, 1 + np.flatnonzero(nominal.is_equality)
    space = states.model.space
    if not rows.size:
        return HiddenEffect()
    moves = _moves(states, nominal.channels[rows])
    if not moves.any():
        return HiddenEffect()
    gradients = nominal.gradients(states)
    names = [nominal.names[row] for row in rows]
    unknowns = likely_unknowns(
        states.place, names, gradients[rows], gradients[0], np.asarray(moves.any(axis=1))
    )
    is_felt = _is_felt(verdict)
    # A design may scatter about an equality between its own variables, and no limit state care.
    is_felt[space.scattering] = True
    if not unknowns:
        moves[:, space.scattering] = False
    blocks = {name: at for name, at in space.random.places.items() if moves[:, at].any()}
    if not blocks:
        return HiddenEffect()
    ignored = {name: at for name, at in blocks.items() if not is_felt[at].any()}
    name, block = next(iter((ignored or blocks).items()))
    equality, mend = names[moves[:, block].any(axis=1).argmax()], _mend(unknowns)
    if ignored:
        return HiddenEffect(
            f"The random variable '{name}' moves no limit state, but only the equality "
            f"'{equality}', which is held at the means. {mend} If not, drop '{name}' from random.",
            is_fatal=True,
        )
    return HiddenEffect(f"The equality '{equality}' holds only at the mean of '{name}'. {mend}")


def _mend(unknowns: list[str]) -> str:
    likely = f", most likely solve_for={unknowns}" if unknowns else ""
    return (
        "If it stands for physics, as collocation defects or a trim condition do, β is wrong: "
        f"name the variables that it determines in solve_for{likely}. A nonlinear solver in the "
        "model, or Dymos's solve_segments, does as well."
    )


def _is_felt(verdict: Verdict) -> Mask:
    """Mark each random element that moves a limit state, at the means or at a design point."""
    states, modes = verdict.states, verdict.states.model.modes
    is_felt = np.asarray(_moves(states, np.arange(len(modes.names))).any(axis=0))
    shares = states.joint.importance(verdict.found.alpha, verdict.found.beta)
    is_felt[: states.dimension] |= (shares > const.NOTICEABLE_EFFECT**2).any(axis=0)
    for field in states.joint.fields:
        is_felt[field.points] |= is_felt[field.modes].any()
    is_felt[modes.variable[modes.by_variable != 0]] = True
    return is_felt


def _moves(states: LimitStatesAt, channels: Indices) -> Mask:
    """Mark by channel the random elements that it depends on at the means."""
    place = states.place
    points = np.tile(place.nominal, (len(channels), 1))
    by_input = states.model.channel_gradients(points, channels, place, True)
    effects = np.abs(place.physical_gradient(by_input)) * states.joint.element_std
    return np.asarray(effects > const.NOTICEABLE_EFFECT * norm(by_input * place.spreads)[:, None])
