"""The top of the page: what a reader who stops there must know."""

import numpy as np

from omrel.report.decisions import by_tightening, worth_tightening
from omrel.report.markup import answer, grid
from omrel.report.protocol import Findings
from omrel.report.quantities import index, probability, real_probability, rounded, share, with_units
from omrel.report.tables import is_system_exact


def answers(result: Findings) -> str:
    return grid("answers", [_verdict(result), _cost(result), _risk(result)])


def _verdict(result: Findings) -> str:
    details, beta, target = [result.message], result.beta_system, result.beta_system_target
    if target is not None:
        details.append(f"The system's target is {_both(target)}.")
    if not np.isnan(beta):
        details.append(f"To first order, the system has {_both(beta, is_system_exact(result))}.")
    if result.sampled_beta_system_interval is not None:
        real, (low, high) = result.sampled_beta_system, result.sampled_beta_system_interval
        details.append(
            f"Its real pf is {probability(real)} (95%: {probability(high)} to {probability(low)})."
        )
    elif result.sampled_beta is not None:
        details.append("The real pf of each mode is in the table of modes.")
    elif result.real_pf_system is not None and result.verification is None:
        rough = real_probability(result.real_pf_system, is_checked=False)
        details.append(f"Its real pf is {rough}, which sampling has not checked.")
    elif result.success and result.verification is None:
        details.append("These indices have not been checked by sampling.")
    reply, style = ("Yes", "met") if result.success else ("No", "missed")
    if result.first_order_misleads:
        reply, style = "Yes, but only to first order", "doubtful"
    return answer("Did the design meet its targets?", reply, details, style)


def _both(beta: float, is_exact: bool = True) -> str:
    equals = "= " * is_exact
    return f"β {equals}{index(beta, is_exact)}, pf {equals}{probability(beta, is_exact)}"


def _cost(result: Findings) -> str:
    details, units, bound = [], result._description.objective_units, result.continuous_objective
    if bound is not None:
        gap = f", {share(abs(result.objective / bound - 1))} away" if bound else ""
        details.append(f"No choice from the catalogue can beat {with_units(bound, units)}{gap}.")
    if abs(result.nominal_objective - result.objective) > 1e-6 * abs(result.objective):
        details.append(
            f"At the means, the objective is {with_units(result.nominal_objective, units)}."
        )
    if result.history:
        details.append(f"It began at {with_units(result.history[0]['objective'], units)}.")
    details.append(f"{result._cost_line()}.")
    reply = f"{result._objective_name} = {with_units(result.objective, units)}"
    return answer("What did that cost?", reply, details)


def _risk(result: Findings) -> str:
    shares, question = np.nan_to_num(result.system_importance), "What drives the risk?"
    if not shares.any():
        return answer(question, "Not known", ["No mode has a design point."])
    leaders = [i for i in np.argsort(-shares)[:4].tolist() if shares[i] > 0]
    named = [f"{result.variables[i]} ({shares[i]:.0%})" for i in leaders]
    weakest = [
        f"{result.modes[i]} (β {'= ' * bool(result.converged[i])}"
        f"{index(result.beta[i], result.converged[i])})"
        for i in np.argsort(result.beta)[:3]
    ]
    details = [f"Then {', '.join(named[1:])}."] if named[1:] else []
    details += [f"Weakest modes: {', '.join(weakest)}.", *_first_to_tighten(result)]
    return answer(question, named[0], details)


def _first_to_tighten(result: Findings) -> list[str]:
    first, stated = worth_tightening(result)[0], result._description
    gain = -stated.objective_sign * by_tightening(result)[first]
    amount = with_units(rounded(gain, 3), stated.objective_units)
    where = "" if result.continuous_design is None else " without the catalogue"
    line = f"10% less scatter in {result.variables[first]} would gain {amount}{where}."
    return [line] if gain > 0 else []
