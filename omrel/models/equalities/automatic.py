"""`solve_for=True`: Dymos' states by their names, and any other physics by a few runs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from omrel.arrays import Mask
from omrel.errors import InputError, ModelError
from omrel.log import purpose
from omrel.models.equalities.declarations import without
from omrel.models.equalities.declared import Declared
from omrel.models.equalities.matching import Slopes, Structure
from omrel.models.equalities.request import Pairs, equalities_in
from omrel.models.equalities.whole import whole_model
from omrel.models.limit_state import LimitState
from omrel.models.memory import Memory
from omrel.names import listed
from omrel.probability.distributions.distribution import Distribution
from omrel.runs.problem.declarations import all_elements, objectives_of
from omrel.runs.store import RunStore


def with_choice(
    declared: Declared,
    random: Mapping[str, Distribution],
    states: Sequence[LimitState],
    derivatives: str,
    *,
    design: Iterable[str] = (),
    has_random_objective: bool = False,
) -> tuple[Declared, list[RunStore]]:
    """Put a choice in the place of True. Also give the store of any runs that it has taken.

    What `design` names is never chosen, unless Dymos knows it for a state.
    """
    request, evaluator = declared.request, declared.evaluator
    if not request.is_automatic:
        return declared, []
    if refusal := declared.trajectories.refusal(request):
        raise InputError(refusal)
    pairs, stores = dict(declared.trajectories.pairs), []
    held = declared.constraints.select(equalities_in(pairs))
    if declared.variables.metas and without(declared.possible_physics(), held):
        # The survey enrols more than the study does, which would change the study's journal.
        twin = Declared(evaluator.twin(), request, random)
        memory, slopes = _survey(twin, random, states, derivatives, has_random_objective)
        place, fixed = memory.at(memory.space.design_vector()).place, _elements_named(twin, design)
        structure = Structure(twin, place, slopes, fixed)
        unfixed = Structure(twin, place, slopes, fixed & False) if fixed.any() else structure
        if (unfixed.physics & ~structure.physics).any():
            raise _doubt(twin, unfixed)
        pairs, stores = pairs | _chosen(twin, structure), [memory.true.store]
    return Declared(evaluator, replace(request, pairs=pairs, is_paired=True), random), stores


def _elements_named(declared: Declared, names: Iterable[str]) -> Mask:
    """Mark these inputs among the elements of all design variables."""
    evaluator, places = declared.evaluator, defaultdict[str | None, list[int]](list)
    for name in names:
        places[evaluator.source_of(name)] += evaluator.places_of(name).tolist()
    metas = declared.variables.metas.values()
    return np.concatenate([np.isin(all_elements(meta), places[meta["source"]]) for meta in metas])


@purpose("the choice of solve_for")
def _survey(
    declared: Declared,
    random: Mapping[str, Distribution],
    states: Sequence[LimitState],
    derivatives: str,
    has_random_objective: bool,
) -> tuple[Memory, Slopes]:
    """The check of the derivatives finds partials that are missing, and gives a second point."""
    objectives = objectives_of(declared.evaluator.problem.model)
    responses = [
        *objectives.items(),
        *declared.constraints.parts(declared.left_equalities()).items(),
    ]
    true, ports = whole_model(declared, random, states, derivatives, responses)
    memory, place = Memory(true), true.at(true.space.design_vector()).place
    if not np.isfinite(memory.learn(place.nominal[None], place)).all():
        cause = true.failure(place.nominal).rstrip(".")
        message = f"The model failed at the means, where solve_for=True must run it: {cause}."
        raise ModelError(message, None, place.named(place.joint.mean))
    memory.adopt_linearized_runs()
    modes = len(true.modes.names)
    end = modes + sum(port.slots.size for port in ports[: len(objectives)])
    slopes = memory.steepest
    limits = slopes[: end if has_random_objective else modes]
    return memory, Slopes(limits, slopes[modes:end], slopes[end:])


def _chosen(declared: Declared, structure: Structure) -> Pairs:
    if not structure.physics.any():
        return {}
    if not structure.is_sure(structure.physics):
        raise _doubt(declared, structure)
    return structure.finding(structure.physics).pairs


def _doubt(declared: Declared, structure: Structure) -> InputError:
    found, request = structure.finding(structure.physics), declared.request
    guess, others = declared.spelled(declared.trajectories.pairs | found.pairs), found.uncertain
    return InputError(
        f"{request.spell(True)} cannot tell which variables {listed(others)} determine, or whether "
        f"each stands for physics. The likeliest choice is {request.spell(guess)}. Name any that "
        f"is a design rule, as in {request.spell_rules(others[:1])}."
    )
