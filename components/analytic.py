"""A model made of formulas, with exact derivatives."""

import openmdao.api as om


class Analytic(om.Group):
    """`formulas` such as "g = x**2 - y", over scalar `inputs` with their starting values."""

    def initialize(self) -> None:
        self.options.declare("formulas", types=list)
        self.options.declare("inputs", types=dict)

    def setup(self) -> None:
        values = {name: float(value) for name, value in self.options["inputs"].items()}
        # ExecComp differentiates by complex step, which is exact to rounding.
        formulas = om.ExecComp(self.options["formulas"], do_coloring=False, **values)
        self.add_subsystem("formulas", formulas, promotes=["*"])
