"""Three rods, spread over MPI ranks in several ways: stress = share · load / area, at most 1.

With load ~ Normal(4, 1), each rod has β = area / share − 4.
"""

import numpy as np
import openmdao.api as om
from openmdao.utils.array_utils import evenly_distrib_idxs

from tests.runs.problem.rods import QUIET, Balance, formulas, group_of, newton

SHARES = np.array([1.0, 2.0, 0.5])
START = 6.0 * SHARES


class Faulty(om.ExplicitComponent):
    """Passes the load on. Above `most`, it fails in the way that `fault` names."""

    def __init__(self, fault, most):
        super().__init__()
        self.fault, self.most = fault, most

    def setup(self):
        self.add_input("given")
        self.add_output("load")
        self.declare_partials("load", "given")

    def compute(self, inputs, outputs):
        outputs["load"] = inputs["given"]
        if inputs["given"][0] > self.most and self.fault != "partials":
            errors = {"analysis": om.AnalysisError, "value": ValueError, "bug": KeyError}
            if self.fault in errors:
                raise errors[self.fault]("beyond the table")
            outputs["load"] = {"nan": np.nan, "unconverged": 1e9}[self.fault]

    def compute_partials(self, inputs, partials):
        if inputs["given"][0] > self.most and self.fault == "partials":
            raise KeyError("beyond the table")
        partials["load", "given"] = 1.0


def parallel(fault=None, most=np.inf, is_approximated=False):
    """A solver in each branch. Only the branch of the second rank can fail."""
    model = om.Group()
    branches = model.add_subsystem("rods", om.ParallelGroup(), promotes_inputs=["*"])
    for at, share in enumerate(SHARES):
        rod = group_of(
            formulas(f"given = {share} * force"),
            Faulty(fault, share * most if at == 1 else np.inf),
            group_of(Balance(), nonlinear=newton(maxiter=15)),
        )
        if is_approximated:
            rod.approx_totals(form="central")
        branches.add_subsystem(f"rod{at}", rod)
        branches.promotes(f"rod{at}", inputs=[("force", "load")])
        branches.promotes(f"rod{at}", inputs=["area"], src_indices=[at], src_shape=3)
        model.add_constraint(f"rods.rod{at}.stress", upper=1.0)
    return with_mass(model)


def apart(**bounds):
    """Each rod has inputs of its own, which only one rank holds."""
    model = om.Group()
    branches = model.add_subsystem("rods", om.ParallelGroup(), promotes=["*"])
    model.add_subsystem("total", formulas("mass = a + b"))
    model.add_objective("total.mass")
    for name in "ab":
        rod = formulas("stress = share * load / area", "mass = area", area=9.0)
        branches.add_subsystem(name, rod)
        model.connect(f"{name}.mass", f"total.{name}")
        model.add_design_var(f"{name}.area", lower=1, upper=20)
    model.add_constraint("a.stress", upper=1.0)
    model.add_constraint("b.stress", **bounds or {"upper": 1.0})
    return model


def chained():
    """In series, the second branch would run after the first. On two ranks it runs beside it."""
    branches = om.ParallelGroup()
    branches.add_subsystem("first", formulas("force = load"), promotes=["*"])
    branches.add_subsystem("second", formulas("stress = force / 6"), promotes=["*"])
    model = group_of(branches)
    model.add_constraint("stress", upper=1.0)
    return model


def coupled():
    """The ranks exchange values in each iteration, and solve their linear system together."""
    halves = om.ParallelGroup()
    shapes = {name: np.ones(3) for name in ("stress", "echo")}
    half = formulas("stress = (share * load / area + echo) / 2", share=SHARES, area=START, **shapes)
    halves.add_subsystem("half", half, promotes=["*"])
    halves.add_subsystem("back", formulas("echo = stress", **shapes), promotes=["*"])
    solvers = {"nonlinear": om.NonlinearBlockJac(**QUIET), "linear": om.PETScKrylov(**QUIET)}
    model = group_of(group_of(halves, **solvers))
    model.add_constraint("stress", upper=1.0)
    return with_mass(model)


class Spread(om.ExplicitComponent):
    """Each rank has some of the rods. Only the last rank can fail."""

    def __init__(self, most):
        super().__init__()
        self.most = most

    def setup(self):
        self.own = own_rods(self.comm)
        self.add_input("area", shape=SHARES[self.own].size, distributed=True)
        self.add_input("loads", shape=SHARES[self.own].size, distributed=True)
        self.add_output("stress", shape=SHARES[self.own].size, distributed=True)
        self.declare_partials("stress", ["area", "loads"])

    def compute(self, inputs, outputs):
        if self.comm.rank == self.comm.size - 1 and inputs["loads"][-1] > self.most:
            raise om.AnalysisError("beyond the table")
        outputs["stress"] = SHARES[self.own] * inputs["loads"] / inputs["area"]

    def compute_partials(self, inputs, partials):
        by_load = SHARES[self.own] / inputs["area"]
        partials["stress", "loads"] = np.diag(by_load)
        partials["stress", "area"] = np.diag(-by_load * inputs["loads"] / inputs["area"])


class Given(om.IndepVarComp):
    def setup(self):
        own = own_rods(self.comm)
        self.add_output("area", START[own], distributed=True)
        self.add_output("load", np.full(3, 4.0)[own], distributed=True)


def own_rods(comm):
    sizes, offsets = evenly_distrib_idxs(comm.size, 3)
    return slice(offsets[comm.rank], offsets[comm.rank] + sizes[comm.rank])


def distributed(most=np.inf):
    """Design variables, random inputs and limit states are all spread. Each rod has its load."""
    model = om.Group()
    model.add_subsystem("given", Given(), promotes=["*"])
    model.add_subsystem("rods", Spread(most), promotes=["area", ("loads", "load"), "stress"])
    model.add_subsystem("mass", formulas("mass = sum(all)", all=START), promotes=["mass"])
    model.connect("area", "mass.all", src_indices=om.slicer[:])
    model.add_design_var("area", lower=1, upper=20)
    model.add_constraint("stress", upper=1.0)
    model.add_objective("mass")
    return model


def with_mass(model):
    model.add_subsystem("mass", formulas("mass = sum(area)", area=START), promotes=["*"])
    model.set_input_defaults("area", START)
    model.set_input_defaults("load", 4.0)
    model.add_design_var("area", lower=1, upper=20)
    model.add_objective("mass")
    return model
