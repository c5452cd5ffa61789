"""What the loop asks of an objective, with the answers for one that is taken at the means."""

from omrel.arrays import Array
from omrel.drivers.loop.state import State
from omrel.drivers.requirements import Requirements
from omrel.drivers.statement import Nominal
from omrel.drivers.subproblems.estimate import Estimate
from omrel.drivers.verification.verdict import Verdict
from omrel.models.surrogate import Surrogate


class Objective:
    """Values have the sign in which the loop minimizes, but for that of `confirmed`."""

    failure_cost = 0.0
    offset = 0.0  # the system's first-order index less its real one, where that is known

    def __init__(self, nominal: Nominal) -> None:
        self.nominal = nominal

    @property
    def name(self) -> str:
        return self.nominal.names[0]

    def near(self, surrogate: Surrogate, design: Array) -> Nominal:
        """The objective and the deterministic constraints, for subproblems near this design."""
        return self.nominal

    def first_needs(self, asked: Requirements) -> Requirements:
        return asked

    def next_needs(self, state: State) -> Requirements:
        """`state.needs` itself, unless other targets would serve the objective better."""
        return state.needs

    def least_needs(self, needs: Requirements) -> Requirements:
        """Without what `next_needs` has added."""
        return needs

    def make_runs(self, estimate: Estimate) -> bool:
        """Those that a verdict on this design needs of the objective. Returns whether any."""
        return False

    def total(self, objective: float, beta_system: float) -> float:
        """With the cost of failure."""
        return objective

    def price_of_safety(self, beta_system: float) -> float:
        """How fast the cost of failure falls as the system's index rises."""
        return 0.0

    def estimated(self, estimate: Estimate) -> float:
        return estimate.objective

    def at_means(self, verdict: Verdict) -> float:
        return self.nominal.objective_sign * float(self.nominal.values(verdict.states)[0])

    def confirmed(self, verdict: Verdict) -> float:
        """As the user reads it."""
        return verdict.objective

    def trouble(self, verdict: Verdict) -> str:
        """Why a design that meets its targets is still no answer."""
        return ""
