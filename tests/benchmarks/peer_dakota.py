"""Dakota's nested reliability-based design, with exact gradients and its own warm starts."""

import contextlib
import multiprocessing
import os
import tempfile
from itertools import product

import numpy as np

from tests.benchmarks.peer_cases import PeerModel

_MOST_SECONDS = 600  # only against a hang, so that a busy machine changes no result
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


def random_block(case):
    normal = [(0.0, 1.0)] * case.scattering
    normal += [(p.mean, p.std) for p in case.parameters if not p.is_lognormal]
    lognormal = [(p.mean, p.std) for p in case.parameters if p.is_lognormal]  # last in every case
    lines = []
    for kind, moments in (("normal", normal), ("lognormal", lognormal)):
        if moments:
            means, stds = map(listed, np.transpose(moments))
            lines.append(f"{kind}_uncertain {len(moments)} means {means} std_deviations {stds}")
    if case.correlation:
        lines.append(f"uncertain_correlation_matrix {listed(case.correlation_matrix())}")
    return "\n".join(lines)


def study_input(model, formulation, search, optimizer):
    case, modes = model.case, model.modes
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
          primary_response_mapping {listed(picks[0] * 10 / case.optimum)}
          secondary_response_mapping {listed(picks[4::3])}
          variables_pointer 'design' responses_pointer 'goals'
        variables id_variables 'design' continuous_design {len(case.start)}
          initial_point {listed(case.start)}
          lower_bounds {listed(model.lower)} upper_bounds {listed(model.upper)}
        responses id_responses 'goals' objective_functions 1
          nonlinear_inequality_constraints {modes}
          lower_bounds {listed([floor] * modes)} upper_bounds {listed([1e50] * modes)}
          analytic_gradients no_hessians
        method id_method 'form' model_pointer 'true' local_reliability mpp_search {search} nip
          {levels} distribution cumulative output silent
        model id_model 'true' single interface_pointer 'python'
          variables_pointer 'all' responses_pointer 'outputs'
        variables id_variables 'all' continuous_design {len(case.start)}
          {random_block(case)}
        interface id_interface 'python' python analysis_drivers 'peer'
          deactivate restart_file
        responses id_responses 'outputs' response_functions {1 + modes}
          analytic_gradients no_hessians
    """


def run_study(model, settings, counts, final):
    import dakota.environment

    def callback(request):
        design, random = np.split(np.array(request["cv"]), [len(model.case.start)])
        try:
            answer = {"fns": model.values(design, random).tolist()}
            if any(wanted & 2 for wanted in request["asv"]):
                columns = np.array(request["dvv"]) - 1
                answer["fnGrads"] = np.hstack(model.gradients(design, random))[:, columns].tolist()
        finally:
            counts[:] = model.counts["runs"], model.counts["gradients"]
        return answer

    silence = os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(silence, stream)
    study = dakota.environment.study(callback=callback, input_string=study_input(model, *settings))
    study.execute()
    final[:] = dakota.environment.get_variable_values(study)


def solve(case, *settings):
    """In a process of its own, since Dakota ends its process on an error."""
    model, context = PeerModel(case), multiprocessing.get_context("fork")
    counts, final = context.RawArray("q", 2), context.RawArray("d", [np.nan] * len(case.start))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        process = context.Process(target=run_study, args=(model, settings, counts, final))
        process.start()
        process.join(_MOST_SECONDS)
        process.kill()
        process.join()
    model.counts.update(runs=counts[0], gradients=counts[1])
    design = np.array(final)
    return model.outcome(", ".join(settings), design if np.isfinite(design).all() else None)
