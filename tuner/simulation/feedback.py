"""The equations of a plant and a controller joined in a loop."""

from dataclasses import dataclass

import numpy as np

from tuner.errors import JobError
from tuner.models.arrays import Array, ComplexArray
from tuner.models.caching import cached_property
from tuner.models.controller import Controller
from tuner.models.sampling import SampledPlant
from tuner.simulation import equilibrium_kernels, linear_kernels
from tuner.simulation.trace import ROUNDING

_LAST_DIGIT = 1e-14
"""About 50 times the machine precision: as much as another program may round the same matrix differently."""


@dataclass(frozen=True, eq=False)
class Feedback:
    """A closed loop as matrices. A state and a dense state are as in `linear_kernels`."""

    sampled: SampledPlant
    controller: Controller

    @cached_property
    def law(self) -> Array:
        """[xk+; u] from the state, with no reference."""
        law = self.controller
        sensor = self.sampled.sensor_rows(law.measures)
        if (law.measurements, law.controls) != (len(sensor), self.sampled.plant.inputs):
            raise JobError(
                f"variants: the controller measures {law.measurements} {law.measures}s and a plant has {len(sensor)}; "
                "give every variant the plant's own states, or measure outputs"
            )
        return linear_kernels.feedback_law(law.A, law.B, law.C, law.D, sensor)

    @cached_property
    def inner_law(self) -> Array:
        """The unsaturated output of each loop that has limits, from [state; references], while none is on them."""
        law, n = self.controller, self.controller.order
        rows = law.clamped_law[n : n + law.inner_clamps, : n + law.D.shape[1]]
        of_references, of_measurements = np.split(rows[:, n:], [law.references], axis=1)
        return np.hstack([of_measurements @ self.sampled.sensor_rows(law.measures), rows[:, :n], of_references])

    @cached_property
    def dense_order(self) -> int:
        return len(self.sampled.F) + self.controller.controls * (self.sampled.integer_delay + 1) + self.controller.order

    @cached_property
    def poles(self) -> ComplexArray:
        """Every eigenvalue of the loop, with nothing cancelled."""
        a_minus_i = linear_kernels.dense_a_minus_i(self.sampled.state_rows, self.law, self.sampled.integer_delay)
        if not np.isfinite(a_minus_i).all():
            return np.full(self.dense_order, np.inf + 0j)
        return np.linalg.eigvals(a_minus_i).astype(complex) + 1

    @cached_property
    def shaken_poles(self) -> ComplexArray:
        """The poles of a finite loop with its last digit changed, which scatters a pole that is repeated many times."""
        a_minus_i = linear_kernels.dense_a_minus_i(self.sampled.state_rows, self.law, self.sampled.integer_delay)
        closed = a_minus_i + np.eye(len(a_minus_i))
        shaken = closed * (1 + _LAST_DIGIT * np.random.default_rng(0).standard_normal(closed.shape))
        return np.linalg.eigvals(shaken).astype(complex)

    @cached_property
    def _equilibrium_equations(self) -> Array:
        return equilibrium_kernels.equations(self.sampled.state_rows, self.law)

    def equilibrium_holding(self, index: int) -> Array:
        """Return the equilibrium when plant state `index`, a constant, is 1."""
        balance, unit = self._equilibrium_equations.copy(), np.eye(len(self._equilibrium_equations))[index]
        balance[index] = unit
        return equilibrium_kernels.solve(balance, unit[:, None].copy())[0]

    @cached_property
    def equilibria(self) -> Array:
        """The equilibrium after a unit step in each reference, then in the load at each input; by rows."""
        law = self.controller
        return equilibrium_kernels.after_unit_steps(self.sampled.state_rows, self.law, law.B, law.D, law.references)

    def equilibrium_under(self, inputs: Array, load: Array) -> Array:
        """Return the equilibrium when constants are added to the controller's inputs and to the plant's."""
        law = self.controller
        drives = equilibrium_kernels.drives(law.B, law.D, len(inputs), len(self.sampled.F))
        return equilibrium_kernels.solve(self._equilibrium_equations, drives @ np.append(inputs, load)[:, None])[0]

    def tracked_at(self, states: Array) -> Array:
        """Return the tracked outputs of a state, or of each row of states."""
        rows = self.sampled.signal_rows[: self.controller.references]
        return states[..., : rows.shape[1]] @ rows.T

    def ramp_errors(self) -> Array:
        """Return the final error at the samples for r = t, for each reference."""
        sampled, count = self.sampled, self.controller.references
        final, lags = equilibrium_kernels.ramp_lags(
            sampled.state_rows, self.law, self.equilibria, sampled.signal_rows[:count], sampled.integer_delay
        ).tolist()
        errors = [lag * sampled.dt if lag > 1e-6 else 0.0 for lag in lags]
        return np.array(
            [error if abs(end - 1) <= ROUNDING else np.inf for end, error in zip(final, errors, strict=True)]
        )
