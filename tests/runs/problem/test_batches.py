from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import openmdao.api as om
import pytest
from numpy.testing import assert_allclose

import omrel
from omrel.runs.problem.factories import as_problem
from tests.runs.execution_support import BETA, RANDOM, margin_model, margins, points, sample


class Nodes(om.ExplicitComponent):
    """g = strength − lever·load at each node, passed through `after`. The lever is shared."""

    def initialize(self):
        self.options.declare("num_nodes")
        self.options.declare("sizes", default=[])
        self.options.declare("after", default=lambda g: g)

    def setup(self):
        nodes = self.options["num_nodes"]
        self.add_input("strength", np.full(nodes, 10.0))
        self.add_input("load", np.full(nodes, 2.0))
        self.add_input("lever", 3.0)
        self.add_output("g", np.zeros(nodes))
        self.add_output("total", 0.0)

    def compute(self, inputs, outputs):
        self.options["sizes"].append(self.options["num_nodes"])
        outputs["g"] = self.options["after"](inputs["strength"] - inputs["lever"] * inputs["load"])
        outputs["total"] = outputs["g"].sum()


def nodes_model(sizes=None, after=lambda g: g, **options):
    sizes = [] if sizes is None else sizes
    return margin_model(
        lambda num_nodes: Nodes(num_nodes=num_nodes, sizes=sizes, after=after), **options
    )


def test_samples_go_in_batches_with_no_padding():
    sizes, u = [], points(2 * 256 + 64 + 2 * 4 + 1)
    model = nodes_model(sizes)
    assert_allclose(sample(model, u), margins(u))
    assert sizes == [256, 1, 1, 256, 64, 4, 4, 1]  # two single runs check the first batch
    assert model.runs == sum(sizes)


def test_workers_batch_too_and_count_the_same():
    sizes, u = [], points(64 * 16 + 4)
    with ThreadPoolExecutor(2) as threads:
        model = nodes_model(sizes, executor=threads)
        assert_allclose(sample(model, u), margins(u))
    assert sizes == [4, 1, 1] + [16] * 64
    assert model.runs == len(u) + 2


def stops(g):
    if (g < 0).any():
        raise om.AnalysisError("yielded")
    return g


@pytest.mark.parametrize(
    "after",
    [
        stops,
        lambda g: np.where(g < 0, np.nan, g),
        lambda g: g + np.where(g < 0, np.nan, 0).cumsum(),
    ],
    ids=["raises", "gives NaN", "spreads NaN"],
)
def test_a_failed_node_does_not_fail_the_others(after):
    u = points(600)
    expected = np.where(margins(u) < 0, np.nan, margins(u))
    assert np.isnan(expected).sum() > 2
    assert_allclose(sample(nodes_model(after=after), u), expected)


def test_a_node_that_does_not_converge_does_not_fail_the_others():
    def root(num_nodes):
        group = om.Group()
        group.add_subsystem("square", om.ExecComp("y = g**2", shape=num_nodes), promotes=["*"])
        balance = om.BalanceComp("g", lhs_name="y", rhs_name="load", val=np.ones(num_nodes))
        group.add_subsystem("root", balance, promotes=["*"])
        group.nonlinear_solver = om.NewtonSolver(solve_subsystems=False, iprint=-1, maxiter=20)
        group.linear_solver = om.DirectSolver()
        return group

    u = np.linspace(-1, 2, 20)[:, None]
    u[5] = -6.0  # a negative load has no root
    expected = np.sqrt(np.where(u < -4, np.nan, 2 + 0.5 * u))
    assert_allclose(sample(margin_model(root, random={"load": RANDOM["load"]}), u), expected)


def test_shared_inputs_and_settings_reach_every_node():
    def build(num_nodes):
        problem = as_problem(Nodes(num_nodes=num_nodes))
        problem.set_val("strength", np.linspace(12, 13, num_nodes))  # one node has 12
        return problem

    u = points(20, 1)
    model = margin_model(build, random={"load": RANDOM["load"]}, design=["lever"])
    for lever in (1.0, 5.0):
        assert_allclose(sample(model, u, at={"lever": lever}), 12 - lever * (2 + 0.5 * u))


def test_a_random_input_that_nodes_share_is_run_point_by_point():
    u, model = points(20, 3), nodes_model(random=RANDOM | {"lever": omrel.Normal(3, 1)})
    assert_allclose(sample(model, u)[:, 0], 10 + u[:, 0] - (3 + u[:, 2]) * (2 + 0.5 * u[:, 1]))


def test_arrays_keep_their_elements_apart():
    def build(num_nodes):
        return om.ExecComp("g = strength - 3 * load", shape=(num_nodes, 2))

    u = points(21, 4)
    expected = np.hstack([margins(u[:, [0, 2]]), margins(u[:, [1, 3]])])
    assert_allclose(sample(margin_model(build), u), expected)


def test_form_uses_the_derivatives_of_one_node():
    model = margin_model(
        lambda num_nodes=1: om.ExecComp("g = strength - 3 * load", shape=num_nodes)
    )
    assert omrel.form(model).beta == pytest.approx(BETA)
    assert model.gradients > 0


@pytest.mark.parametrize(
    "after", [np.cumsum, lambda g: g[::-1].cumsum()[::-1], lambda g: g.max() + 0 * g]
)
def test_nodes_that_depend_on_each_other_are_refused(after):
    with pytest.raises(omrel.InputError, match="nodes depend on each other"):
        sample(nodes_model(after=after), points(16))


def test_a_check_on_close_points_does_not_vouch_for_distant_ones():
    model = nodes_model(after=lambda g: g + g.var())
    sample(model, 1e-5 * points(4))
    with pytest.raises(omrel.InputError, match="nodes depend on each other"):
        sample(model, points(4))


def test_variables_without_the_nodes_first_are_refused_before_any_run():
    with pytest.raises(omrel.InputError, match="'total' must have the nodes on its first axis"):
        nodes_model(limit_states=["total"])
    with pytest.raises(omrel.InputError, match="'strength' must have the nodes on its first axis"):
        margin_model(lambda num_nodes: om.ExecComp("g = strength - load", shape=(4, num_nodes)))


def test_a_factory_that_fixes_its_nodes_is_an_ordinary_model():
    model = margin_model(partial(Nodes, num_nodes=3), limit_states=["total"], derivatives="fd")
    assert omrel.form(model).beta == pytest.approx(np.sqrt(3) * BETA)
