"""Current-injection power flow, on one factorisation per topology."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vvcd.arrays import Complexes, Floats
from vvcd.errors import ConvergenceError
from vvcd.powerflow.equations import Equations
from vvcd.powerflow.factorisation import Kernel
from vvcd.powerflow.flow import Flow, Loading, OperatingPoint
from vvcd.powerflow.inverters import Inverters
from vvcd.powerflow.iteration import fixed_point
from vvcd.powerflow.jacobian import Jacobian
from vvcd.powerflow.legs import Pieces

TOLERANCE_PU = 1e-9
_NEWTON_ITERATIONS = 40
_NEWTON_REACH_PU = 0.3  # per step, so that a poor start isn't thrown to another solution
_KINK_SAMPLES = 20
_COLLAPSED_PU = 0.5  # among held voltages, Newton can find a second root down there
_PLAUSIBLE_PU = 10.0


class Circuit(Equations):
    """A network with its switches set. Taps, banks, generators and loads may then vary freely."""

    def solve(
        self,
        settings: Floats | None = None,
        loading: Loading | None = None,
        start: Flow | Complexes | None = None,
        tolerance_pu: float = TOLERANCE_PU,
    ) -> Flow:
        """Both default to the model's. `start` is an earlier flow, or a guess at the voltages."""
        settings = self.network.initial_settings() if settings is None else settings
        loading = loading or Loading.of(self.network)
        changes, kernel = self.compensation(settings)
        nominal_kva = self.legs.nominal_kva(loading.power_kva, settings)
        base = loading.source_scale @ self._source_voltages
        inverters = Inverters.of(
            self.legs, self.network.devices, loading.curves, nominal_kva, loading.are_kw_available
        )

        def nominal_at(across: Complexes) -> Complexes:
            return inverters.in_nominal(nominal_kva, across) if inverters else nominal_kva

        def flow_at(voltages: Complexes, is_on_jump: bool = False) -> Flow:
            own_kva = nominal_at(self.legs.across(voltages)) if inverters else nominal_kva
            rest = (changes, kernel, is_on_jump, inverters)
            return Flow(self, settings, loading, voltages, own_kva, *rest)

        def unloaded() -> Complexes:
            return self.factorisation.solve(np.zeros_like(base), base, kernel)

        guess = start.voltages if isinstance(start, Flow) else start
        guess = self._settled_voltages(settings) if guess is None else guess
        with np.errstate(all="ignore"):
            if not len(self.legs.held):
                guess = unloaded() if guess is None else guess
                pieces = Pieces(self.legs)
                voltages = self._inject(nominal_at, base, kernel, guess, pieces, tolerance_pu)
                if voltages is not None and np.abs(voltages).max() < _PLAUSIBLE_PU:
                    return flow_at(voltages, pieces.pinned_pu is not None)
                guess = None
            voltages = self._newton_start(unloaded()) if guess is None else guess.copy()
            voltages[self.topology.unknowns :] = base[self.topology.unknowns :]
            return self._newton(flow_at(voltages), tolerance_pu)

    def revisit(self, point: OperatingPoint, *kept: Flow | None) -> Flow:
        """Its flow: one of those that were kept, or else solved again."""
        found = next((flow for flow in kept if flow and point.is_of(flow)), None)
        return found or self.solve(point.settings, point.loading)

    def _inject(
        self,
        nominal_at: Callable[[Complexes], Complexes],
        base: Complexes,
        kernel: Kernel | None,
        guess: Complexes,
        pieces: Pieces,
        tolerance_pu: float,
    ) -> Complexes | None:
        """Only the legs' voltages decide the next currents, so the others are compensated last."""
        legs, factorisation, voltages = self.legs, self.factorisation, base

        def update(across: Complexes) -> Complexes:
            nonlocal voltages
            injections = legs.injections(nominal_at(across), across, pieces.pinned_pu)
            voltages = factorisation.substitute(injections, base)
            across = legs.across(voltages)
            if kernel is not None:
                across -= self._leg_columns @ kernel.times(voltages[factorisation.touched])
            return across

        if fixed_point(update, legs.across(guess), tolerance_pu, pieces.have_jumped) is None:
            return None
        return factorisation.compensated(voltages, kernel)

    def _settled_voltages(self, settings: Floats) -> Complexes | None:
        """Of two solutions for the model's own state, the one that its engine found."""
        network = self.network
        if network.settled_pu is None or not np.array_equal(settings, network.initial_settings()):
            return None
        return self.topology.by_junction(network.settled_pu)

    def _newton_start(self, unloaded: Complexes) -> Complexes:
        """Without the generators that hold them, voltages may be far from any solution."""
        legs = self.legs
        if not len(legs.held) or not self.network.is_balanced:
            return unloaded
        voltages = unloaded / np.maximum(np.abs(unloaded), 1e-9)
        voltages[legs.start[legs.held]] *= legs.held_pu[legs.held]
        return voltages

    def _past_the_kinks(self, flow: Flow, change: Complexes) -> float:
        """The share of a step to take. A whole one may jump over the steep part of a curve."""
        if flow.inverters is None:
            return 1.0
        slopes = np.abs(flow.inverters.output(flow.across).kvar_per_pu)
        for share in np.linspace(0, 1, _KINK_SAMPLES + 1)[1:].tolist():
            across = self.legs.across(flow.voltages + share * change)
            if (np.abs(flow.inverters.output(across).kvar_per_pu) > slopes).any():
                break
        return share

    def _newton(self, flow: Flow, tolerance_pu: float) -> Flow:
        """For generators that hold a voltage, and near collapse, where injection is too slow."""
        held, last_step = self.legs.held, np.inf
        for _ in range(_NEWTON_ITERATIONS):
            mismatch = flow.mismatch()
            if not np.isfinite(mismatch).all():
                break
            shortfall_pu = self.legs.held_pu[held] - np.abs(flow.across[held])
            change, change_kvar = Jacobian(flow).newton_step(-mismatch, shortfall_pu)
            step = float(np.abs(change).max())
            fraction = min(1.0, _NEWTON_REACH_PU / max(step, 1e-300))
            fraction *= self._past_the_kinks(flow, fraction * change)
            voltages, nominal_kva = flow.voltages + fraction * change, flow.nominal_kva.copy()
            nominal_kva[held] += 1j * fraction * change_kvar
            if flow.inverters:
                nominal_kva = flow.inverters.in_nominal(nominal_kva, self.legs.across(voltages))
            flow = replace(flow, voltages=voltages, nominal_kva=nominal_kva)
            if step <= tolerance_pu or last_step <= step <= 100 * tolerance_pu:
                if len(held) and np.abs(flow.node_voltages[self.energised]).min() < _COLLAPSED_PU:
                    break
                return flow
            last_step = step
        raise ConvergenceError(
            f"{self.network.file}: the power flow did not converge; the load may be more than "
            "the network can carry, so check the units of loads and impedances"
        )
