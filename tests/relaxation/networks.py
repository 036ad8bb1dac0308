"""Small random networks with every kind of element that the relaxation models."""

from itertools import product
from math import inf

import numpy as np

from vvcd.network.builder import Branch, Injector, Leg, NetworkBuilder, Node
from vvcd.network.devices import DeviceKind, Generator, SteppedDevice, tabulate
from vvcd.network.laws import CONSTANT_POWER, Curve, VoltageLaw
from vvcd.network.model import BranchKind, InjectorKind, Source, Switch
from vvcd.optimization.controls import Controls
from vvcd.optimization.limits import Limits
from vvcd.optimization.problem import Problem
from vvcd.optimization.relaxation.solving import relax
from vvcd.powerflow.circuit import Circuit

ZIP = VoltageLaw(Curve(impedance=0.3, current=0.4, power=0.3), Curve(exponent=3.0))


class Feeder(NetworkBuilder):
    """Bus 0 is the source, and bus 1 the busbar. Impedances are per unit on 10 MVA."""

    def __init__(self, seed, source_pu=1.0):
        super().__init__("feeder")
        self.rng = np.random.default_rng(seed)
        self.sources.append(Source("grid", (self.bus(),), (source_pu,)))
        self.bus()

    def bus(self):
        name = f"bus.{len(self.nodes)}"
        return self.add_node(Node(name, name, base_kv=10.0))

    def line(self, start, end, rating_a=inf, impedance=None):
        impedance = impedance or complex(*self.rng.uniform(0.005, 0.03, 2))
        matrix = 1e4 / impedance * np.array([[1, -1], [-1, 1]]) + 15j * np.eye(2)
        name = f"line.{len(self.branches)}"
        self.add_branch(Branch(name, BranchKind.LINE, [start, end], [1, 2], matrix, [rating_a] * 2))

    def tap(self, start, end, side=0, shift_deg=0, drift=0, rating_a=inf, initial=0):
        """A T model. `drift` is the share by which a step changes the reactance."""

        def admittance(position):
            ratios = np.array([np.exp(1j * np.radians(shift_deg)), 1])
            ratios[side] /= 1 + 0.0125 * position
            half = 2e4 / complex(0.006, 0.05 * (1 + drift * position))
            matrix = half * np.eye(2) - half**2 / (2 * half + 4 - 30j)
            return np.outer(ratios.conj(), ratios) * matrix

        self.stepped(DeviceKind.TAP, [start, end], admittance, -3, 3, initial, rating_a)

    def three_winding(self, high, middle, low):
        def admittance(position):
            matrix = np.diag([0, 0, 0, 3 - 20j])
            for port, impedance in enumerate([0.004 + 0.04j, 0.003 - 0.002j, 0.008 + 0.05j]):
                ends = np.eye(4)[port] / (1 + 0.0125 * position * (port == 0)) - np.eye(4)[3]
                matrix += 1e4 / impedance * np.outer(ends, ends)
            return matrix[:3, :3] - np.outer(matrix[:3, 3], matrix[3, :3]) / matrix[3, 3]

        self.stepped(DeviceKind.TAP, [high, middle, low], admittance, -3, 3)

    def bank(self, bus, kvar=400):
        self.stepped(DeviceKind.CAPACITOR, [bus], lambda steps: [[(1 + 1j * kvar) * steps]], 0, 2)

    def stepped(self, kind, nodes, admittance, low, high, initial=0, rating_a=inf):
        name = f"{kind}.{len(self.branches)}"
        branch = Branch(
            name,
            BranchKind.TRANSFORMER if kind is DeviceKind.TAP else BranchKind.SHUNT,
            nodes,
            range(1, len(nodes) + 1),
            np.array(admittance(initial)),
            [rating_a] * len(nodes),
        )
        tables = tabulate(lambda position: np.array(admittance(position)), low, high)
        index = self.add_branch(branch)
        self.devices.append(SteppedDevice(name, kind, index, low, high, initial, *tables))

    def load(self, bus, kva=None, **leg):
        kva = complex(self.rng.uniform(200, 900), self.rng.uniform(50, 450)) if kva is None else kva
        name = f"load.{len(self.injectors)}"
        return self.add_injector(Injector(name, InjectorKind.LOAD, [Leg(bus, kva, **leg)]))

    def generator(self, bus, kw):
        name = f"sgen.{len(self.injectors)}"
        index = self.add_injector(Injector(name, InjectorKind.GENERATOR, [Leg(bus, -kw + 0j)]))
        self.devices.append(Generator(name, index, -300, 300, 0))

    def grow(self, root, size, law=CONSTANT_POWER):
        """Loaded buses, each on one of the last two."""
        buses = [root]
        for _ in range(size):
            self.line(self.rng.choice(buses[-2:]), bus := self.bus())
            self.load(bus, law=law)
            buses.append(bus)
        return buses


def random_feeder(seed, feature="radial"):
    """A substation tap, a line regulator, a bank, and one of FEATURES."""
    feeder = Feeder(seed)
    rng = feeder.rng
    tap = {
        "side": rng.integers(2),
        "shift_deg": 150 * (feature == "phase shift"),
        "drift": 0.05 * (feature == "tap table"),
    }
    if feature == "three windings":
        feeder.three_winding(0, 1, tertiary := feeder.bus())
        feeder.grow(tertiary, 1)
    else:
        feeder.tap(0, 1, **tap)
    near = feeder.grow(1, 4, ZIP if feature == "zip loads" else CONSTANT_POWER)
    feeder.tap(near[-1], regulated := feeder.bus(), side=rng.integers(2))
    far = feeder.grow(regulated, 3)
    feeder.bank(rng.choice(near + far))

    if feature == "meshed":
        feeder.line(near[1], near[-1])
        feeder.line(near[2], far[-1], impedance=0.1 + 0.2j)
    elif feature == "parallel taps":
        feeder.tap(0, 1, **tap)
    elif feature == "two sources":
        feeder.sources.append(Source("other", (other := feeder.bus(),), (1.02 * np.exp(0.01j),)))
        feeder.line(other, far[-1], impedance=0.1 + 0.2j)
    elif feature == "export":
        feeder.generator(far[-1], rng.uniform(4000, 8000))
    elif feature == "held voltage":
        feeder.load(far[-1], -500 + 0j, held_pu=1.0)
    elif feature == "switches":
        joined, dead, open_end = feeder.bus(), feeder.bus(), feeder.add_internal_node(1)
        feeder.switches += [
            Switch("a", ((far[1], joined),), True),
            Switch("b", ((1, dead),), False),
        ]
        feeder.grow(joined, 1)
        feeder.bank(feeder.grow(dead, 1)[-1])
        feeder.line(near[2], open_end)
        feeder.line(joined, stub := feeder.bus(), impedance=1e-7j)
        feeder.load(stub)
    return feeder


RADIAL = ("radial", "phase shift", "tap table", "three windings", "switches", "zip loads")
FEATURES = (*RADIAL, "meshed", "parallel taps", "two sources", "export", "held voltage")


def problem_of(feeder, margin_pu=0.0, **options):
    circuit = Circuit(feeder.build())
    return Problem.of(Controls(circuit), Limits.of(circuit).with_margin(margin_pu), **options)


def relaxed(problem, integer=True, seconds_left=lambda: inf, report=lambda text: None):
    first = problem.evaluate(problem.rounded(problem.origin))
    return relax(problem, first, integer, seconds_left, report)


def feasible(problem):
    """Exhaustive search: all settings that meet the limits, the best first."""
    ranges = zip(problem.low, problem.high, problem.controls.is_stepped, strict=True)
    axes = [np.arange(a, b + 1) if whole else np.linspace(a, b, 3) for a, b, whole in ranges]
    candidates = filter(None, (problem.attempt(np.array(x)) for x in product(*axes)))
    return sorted((c for c in candidates if c.violation_pu == 0), key=lambda c: c.cost_kw)
