"""Flies a Dymos trajectory with SciPy's integrator. It takes the rates alone from Dymos."""

import openmdao.api as om
from scipy import integrate, interpolate


class Leg:
    """One phase, which ends at its duration, or else once the state `until` has fallen to zero."""

    def __init__(self, problem, name, until=None):
        self._problem, self._prefix, self._until = problem, f"traj.{name}.", until
        self._phase = phase = getattr(problem.model.traj.phases, name)
        self._states = phase.state_options
        self.ode = om.Problem(reports=False)
        system = phase.options["ode_class"](num_nodes=1, **phase.options["ode_init_kwargs"])
        self.ode.model.add_subsystem("ode", system, promotes=["*"])
        kinds = self._states, phase.control_options, phase.parameter_options
        for options in (each for kind in kinds for each in kind.values()):
            for target in options["targets"]:
                self.ode.model.set_input_defaults(target, 1.0, options["units"])
        self.ode.setup().final_setup()

    def series(self, name):
        return self._problem.get_val(f"{self._prefix}timeseries.{name}").ravel()

    def states_at(self, node):
        return {name: self.series(name)[node] for name in self._states}

    def _set(self, options, value):
        for target in options["targets"]:
            self.ode.set_val(target, value, options["units"])

    def _pieces(self):
        """Each segment's ends, with the polynomials through the controls at its nodes."""
        time = self.series("time")
        for first, stop in self._phase.options["transcription"].grid_data.segment_indices:
            nodes = time[first:stop]
            controls = {
                name: interpolate.BarycentricInterpolator(nodes, self.series(name)[first:stop])
                for name in self._phase.control_options
            }
            yield nodes[[0, -1]], controls

    def rates(self, time, states, controls):
        for options, value in zip(self._states.values(), states, strict=True):
            self._set(options, value)
        for name, control in controls.items():
            self._set(self._phase.control_options[name], control(time))
        self.ode.model.run_solve_nonlinear()
        return [
            self.ode.get_val(options["rate_source"], f"({options['units']})/s").item()
            for options in self._states.values()
        ]

    def fly(self, start=None):
        """Give the states at the end, by name. By default it starts where the problem does."""
        for name, options in self._phase.parameter_options.items():
            self._set(options, self._problem.get_val(f"{self._prefix}parameter_vals:{name}"))
        states = [(start or self.states_at(0))[name] for name in self._states]

        def end(time, states, controls):
            return dict(zip(self._states, states, strict=True))[self._until]

        end.terminal, end.direction = True, -1
        for span, controls in [((0, 1e3), {})] if self._until else self._pieces():
            options = {"args": (controls,), "events": end if self._until else None}
            flight = integrate.solve_ivp(self.rates, span, states, rtol=1e-8, atol=1e-9, **options)
            assert flight.status == bool(self._until)
            states = flight.y[:, -1]
        self.rates(flight.t[-1], states, controls)
        return dict(zip(self._states, states, strict=True))
