"""Finds random variables whose effect an equality constraint hides from the limit states.

An equality is held at the means. Where it stands for physics, as collocation defects, a trim
condition or the consistency of split disciplines do, the optimizer is the model's solver, and
no run at another point shows what a random variable really does.
"""

import numpy as np

from omrel.arrays import Array
from omrel.drivers.objectives.kinds import Statistic
from omrel.drivers.setup import Setup
from omrel.models.equalities.declared import Declared
from omrel.models.equalities.matching import Finding, Slopes, Structure
from omrel.names import listed


class HiddenEffect(Exception):
    """No β can be believed, so the study ends."""


def check_equalities(setup: Setup, design: Array) -> tuple[str, bool]:
    """Raise if one hides physics, by the runs in hand. Else give any remark, and whether to warn.

    A dict in `solve_for` has said that the equalities which it leaves out are design rules.
    """
    declared, nominal = setup.statement.declared, setup.statement.nominal
    if not declared.possible_physics():
        return "", False
    memory, request = setup.failed.own_memory, declared.request
    modes, steepest = len(memory.modes.names), memory.steepest
    slopes = Slopes(
        limits=steepest[: modes + isinstance(setup.objective, Statistic)],
        objective=steepest[nominal.channels[:1]],
        equalities=steepest[nominal.channels[1:][nominal.is_equality]],
    )
    fixed = np.isin(np.arange(design.size), list(setup.stock))
    structure = Structure(declared, memory.at(design).place, slopes, fixed)
    is_said = request.is_paired and not request.is_automatic
    if structure.physics.any():
        found = structure.finding(structure.physics)
        text = f"{_effect(found)} {_mend(declared, found)}"
        if is_said and not (found.is_ignored or found.has_states):
            return text, True
        raise HiddenEffect(text)
    if is_said or not structure.doubtful.any():
        return "", False
    found = structure.finding(structure.doubtful)
    if request.is_automatic:
        return f"It took {listed(found.equalities)} for a design rule, held at the means.", False
    return f"{_effect(found)} {_mend(declared, found)}", True


def _effect(found: Finding) -> str:
    equalities = listed(found.equalities, 3)
    if found.is_ignored:
        return (
            f"The random variable '{found.random}' moves no limit state, but only the equality "
            f"{equalities}, which is held at the means."
        )
    return f"The equality {equalities} holds only at the mean of '{found.random}'."


def _mend(declared: Declared, found: Finding) -> str:
    request, spell = declared.request, declared.request.spell
    if not found.has_states:
        return (
            "If it stands for physics, as collocation defects or a trim condition do, β is wrong: "
            "name the variables that it determines, most likely "
            f"{spell(declared.spelled(found.pairs))}. If it is a design rule, say so with "
            f"{request.spell_rules(found.equalities)}."
        )
    if refusal := declared.trajectories.refusal(request):
        return refusal + f" Then give {spell(True)}." * bool(found.pairs)
    return (
        f"The trajectory must be flown anew in each outcome. Give {spell(True)}, or in full "
        f"{spell(declared.spelled(found.pairs))}."
    )
