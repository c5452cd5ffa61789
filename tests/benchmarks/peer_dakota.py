"""Dakota's nested reliability-based design, with exact gradients and its own warm starts."""

import contextlib
import multiprocessing
import os
import resource
import tempfile
from itertools import product

import dakota.environment
import numpy as np

from tests.benchmarks.peer_model import FAMILIES, Outcome
from tests.suite.space import spread, weibull_scale, weibull_shape

TAKES_SYSTEMS = False
_MOST_SECONDS = 20  # of processor time, so that a busy machine changes no result
# The open-source build has neither NPSOL nor DOT, which Dakota's own baselines use.
# CONMIN and u_taylor_mpp are left out, since they do better on none of these problems.
SETTINGS = list(
    product(
        ("PMA", "RIA"),
        ("x_taylor_mpp", "x_two_point", "no_approx"),
        ("optpp_q_newton", "trust region"),
    )
)


def listed(values):
    return " ".join(f"{value:.17g}" for value in np.ravel(values))


def optimizer_block(optimizer):
    if optimizer != "trust region":
        return f"""
        method id_method 'top' model_pointer 'nested' {optimizer}
          convergence_tolerance 1e-4 output silent"""
    return """
        method id_method 'top' model_pointer 'linear' surrogate_based_local
          approx_method_pointer 'step' soft_convergence_limit 2 convergence_tolerance 1e-4
          trust_region initial_size 0.2 contraction_factor 0.5 expansion_factor 1.5 output silent
        method id_method 'step' optpp_q_newton convergence_tolerance 1e-8 output silent
        model id_model 'linear' surrogate local taylor_series truth_model_pointer 'nested'
          variables_pointer 'design' responses_pointer 'goals'"""


def family_block(family, means, stds):
    if family == "Gumbel":
        rates = np.pi / (np.sqrt(6) * stds)
        return f"alphas {listed(rates)} betas {listed(means - np.euler_gamma / rates)}"
    if family == "Weibull":
        shapes = np.array([weibull_shape(cov) for cov in stds / means])
        return f"alphas {listed(shapes)} betas {listed(weibull_scale(means, shapes))}"
    return f"means {listed(means)} std_deviations {listed(stds)}"


def random_block(model):
    moments = {family: [] for family in FAMILIES} | {"Normal": [(0, 1)] * len(model.scattering)}
    for each in model.parameters.values():
        moments[each.family].append((each.mean, spread(each, each.mean)))
    lines = [
        f"{family.lower()}_uncertain {len(pairs)} {family_block(family, *np.transpose(pairs))}"
        for family, pairs in moments.items()
        if pairs
    ]
    if model.case.correlation:
        lines.append(f"uncertain_correlation_matrix {listed(model.correlation_matrix())}")
    return "\n".join(lines)


def study_input(model, formulation, search, optimizer):
    case, modes, (lower, upper) = model.case, model.modes, model.case.bounds / model.sizes
    # The inner results are each response's mean and spread, and one level for each limit state.
    picks, counts = np.eye(2 + 3 * modes), listed([0] + [1] * modes)
    if formulation == "PMA":
        floor, levels = 0, f"reliability_levels {listed([case.beta] * modes)}"
        levels += f" num_reliability_levels {counts}"
    else:
        floor, levels = case.beta, f"response_levels {listed([0] * modes)}"
        levels += f" num_response_levels {counts} compute reliabilities"
    return f"""
        environment top_method_pointer 'top'
        {optimizer_block(optimizer)}
        model id_model 'nested' nested sub_method_pointer 'form'
          primary_response_mapping {listed(picks[0] * 10 / abs(case.optimum))}
          secondary_response_mapping {listed(picks[4::3])}
          variables_pointer 'design' responses_pointer 'goals'
        variables id_variables 'design' continuous_design {len(case.start)}
          initial_point {listed(case.start / model.sizes)}
          lower_bounds {listed(lower)} upper_bounds {listed(upper)}
        responses id_responses 'goals' objective_functions 1
          nonlinear_inequality_constraints {modes}
          lower_bounds {listed([floor] * modes)} upper_bounds {listed([1e50] * modes)}
          analytic_gradients no_hessians
        method id_method 'form' model_pointer 'true' local_reliability mpp_search {search} nip
          {levels} distribution cumulative output silent
        model id_model 'true' single interface_pointer 'python'
          variables_pointer 'all' responses_pointer 'outputs'
        variables id_variables 'all' continuous_design {len(case.start)}
          {random_block(model)}
        interface id_interface 'python' python analysis_drivers 'peer'
          deactivate restart_file
        responses id_responses 'outputs' response_functions {1 + modes}
          analytic_gradients no_hessians
    """


def run_study(model, settings, runs, final):
    def callback(request):
        scaled, random = np.split(np.array(request["cv"]), [len(model.sizes)])
        try:
            answer = {"fns": model.values(scaled * model.sizes, random).tolist()}
            if any(wanted & 2 for wanted in request["asv"]):
                by_design, by_random = model.gradients(scaled * model.sizes, random)
                slopes = np.hstack([by_design * model.sizes, by_random])
                answer["fnGrads"] = slopes[:, np.array(request["dvv"]) - 1].tolist()
        finally:
            runs.value = model.runs
        return answer

    resource.setrlimit(resource.RLIMIT_CPU, (_MOST_SECONDS, _MOST_SECONDS))
    silence = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(silence, stream)
    study = dakota.environment.study(callback=callback, input_string=study_input(model, *settings))
    study.execute()
    final[:] = dakota.environment.get_variable_values(study)


def solve(model, *settings):
    """In a process of its own, since Dakota ends its process on an error."""
    context = multiprocessing.get_context("fork")
    runs, final = context.RawValue("q"), context.RawArray("d", [np.nan] * len(model.sizes))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        process = context.Process(target=run_study, args=(model, settings, runs, final))
        process.start()
        process.join()
    design = np.array(final) * model.sizes
    return Outcome(design if np.isfinite(design).all() else None, runs.value)
