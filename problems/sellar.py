"""Sellar's two coupled disciplines, where the strength of each coupling is random."""

from typing import Any

import openmdao.api as om

import omrel

OPTIONS: dict[str, Any] = {
    "random": {"feedback": omrel.Normal(0.2, 0.02), "feedforward": omrel.Lognormal(1.0, 0.1)},
    "beta": 3.0,
}


def model() -> om.Group:
    group = om.Group()
    coupled = group.add_subsystem("coupled", om.Group(), promotes=["*"])
    first = om.ExecComp("y1 = z[0]**2 + z[1] + x - feedback * y2", z={"shape": 2}, feedback=0.2)
    second = om.ExecComp("y2 = feedforward * abs(y1)**0.5 + z[0] + z[1]", z={"shape": 2})
    coupled.add_subsystem("first", first, promotes=["*"])
    coupled.add_subsystem("second", second, promotes=["*"])
    coupled.nonlinear_solver = om.NonlinearBlockGS(maxiter=100, atol=1e-12, rtol=1e-12, iprint=-1)
    coupled.linear_solver = om.DirectSolver()
    cost = om.ExecComp("cost = x**2 + z[1] + y1 + exp(-y2)", z={"shape": 2})
    group.add_subsystem("objective", cost, promotes=["*"])
    group.add_design_var("x", lower=0, upper=10)
    group.add_design_var("z", lower=[-10, 0], upper=[10, 10])
    group.add_objective("cost")
    group.add_constraint("y1", lower=3.16)
    group.add_constraint("y2", upper=24)
    return group


def build(**options: Any) -> om.Problem:
    problem = om.Problem(model(), reports=False)
    problem.driver = omrel.SequentialDriver(**OPTIONS | options)
    problem.setup()
    problem.set_val("x", 1.0)
    problem.set_val("z", [5.0, 2.0])
    return problem


def main() -> None:
    problem = build()
    problem.run_driver()
    print(problem.driver.reliability)


if __name__ == "__main__":
    main()
