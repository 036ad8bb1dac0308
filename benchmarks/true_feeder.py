"""A feeder as it really is, in plain OpenDSS under its own controls, and its historian's export.

Nothing here uses vvcd's readers, power flow or simulator. Only the point list is the site's.
"""

import csv
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import chain

import numpy as np
import opendssdirect

FIRST_DAY = datetime(2026, 3, 2)
# Homes, shops and plants that never stop: their shares of the loads, and a value every two hours.
_CLASSES = (0.7, 0.2, 0.1)
_SHAPES = (
    (0.44, 0.36, 0.36, 0.5, 0.68, 0.66, 0.64, 0.62, 0.7, 0.92, 0.88, 0.64),
    (0.42, 0.4, 0.4, 0.48, 0.8, 0.92, 0.94, 0.92, 0.86, 0.7, 0.54, 0.46),
    (0.68, 0.68, 0.68, 0.7, 0.76, 0.78, 0.78, 0.78, 0.76, 0.72, 0.7, 0.68),
)
_CLOCK_HOURS = (7, 22)  # of a bank's time switch
_ANALOGUE = ("voltage", "active_power", "reactive_power", "current")
_SCANS = 3  # of the RTU, between two samples


@dataclass
class Noise:
    """Shares of one; standard deviations, but for deadbands and classes."""

    load_errors: float = 0.2
    impedance_errors: float = 0.05
    common_load: float = 0.005  # new in each quarter of an hour
    single_load: float = 0.03  # the same, for a load of 40 kW
    supply: float = 0.001
    readings: tuple = (0.002, 0.01)  # voltage, and flow
    deadbands: tuple = (0.005, 0.02)
    classes: tuple = (0.003, 0.01)
    late: float = 0.07  # of the samples: its meters are from before the controls acted
    glitches: float = 2e-4  # of the readings: they are 0
    has_classes: bool = True  # else all loads have one daily shape


@dataclass
class Truth:
    """How the field differs from the model."""

    commands: list = field(default_factory=list)  # to OpenDSS
    load_factors: dict = field(default_factory=dict)
    positions: dict = field(default_factory=dict)  # by device: from the true one to the one read
    gains: dict = field(default_factory=dict)  # by point number
    sources: dict = field(default_factory=dict)  # by point number: the one whose value it has
    cvr_factor: float | None = None

    @property
    def load_law(self):
        law = f"model=4 cvrwatts={self.cvr_factor} cvrvars=2 vminpu=0.8 vmaxpu=1.2"
        return f"batchedit load..* {law}"


class Feeder:
    def __init__(self, master, truth=None):
        self.truth, self.dss = truth or Truth(), opendssdirect.NewContext()
        dss = self.dss
        dss.Basic.AllowChangeDir(False)
        dss(f'redirect "{master}"\nset mode=snap loadmult=1 maxiterations=100 maxcontroliter=200')
        dss("set tolerance=1e-6")
        if self.truth.cvr_factor is not None:
            dss(self.truth.load_law)
        self.windings = {c.Transformer().lower(): c.TapWinding() for c in dss.RegControls}
        for command in self.truth.commands:
            dss(command)
        factors = self.truth.load_factors
        self.loads_kva = np.array(
            [complex(each.kW(), each.kvar()) * factors.get(each.Name(), 1) for each in dss.Loads]
        )
        self.set_loads(1)

    def set_loads(self, factors):
        for load, kva in zip(self.dss.Loads, (self.loads_kva * factors).tolist(), strict=True):
            load.kW(kva.real)
            load.kvar(kva.imag)

    def solve(self, has_controls=True):
        self.dss(f"set controlmode={'static' if has_controls else 'off'}")
        try:
            self.dss.Solution.Solve()
        except opendssdirect.DSSException:  # controls that hunt stay where they got to
            self.solve(has_controls=False)

    def position(self, device):
        kind, _, name = device.partition(".")
        if kind == "capacitor":
            self.dss.Capacitors.Name(name)
            return 0 if self.dss.CktElement.IsOpen(1, 0) else sum(self.dss.Capacitors.States())
        taps = self.dss.Transformers
        taps.Name(name)
        taps.Wdg(self.windings[name])
        step = (taps.MaxTap() - taps.MinTap()) / taps.NumTaps()
        return round((taps.Tap() - (taps.MaxTap() + taps.MinTap()) / 2) / step)

    def value(self, point):
        """In pu, kW, kvar, A and steps."""
        dss, (kind, _, name) = self.dss, point.element.partition(".")
        if point.quantity == "position":
            return self.truth.positions.get(point.element, int)(self.position(point.element))
        if point.quantity == "voltage":
            dss.Circuit.SetActiveBus(name)
            phasors = np.array(dss.Bus.PuVoltage()).view(complex)
            by_phase = dict(zip(dss.Bus.Nodes(), phasors, strict=True))
            own = [by_phase[k] for k in point.phases or sorted(by_phase) if k <= 3]
            return abs(own[0]) if len(own) == 1 else np.abs(own - np.roll(own, 1)).mean() / 3**0.5
        dss.Circuit.SetActiveElement(point.element)
        element, size = dss.CktElement, dss.CktElement.NumConductors()
        terminal = slice((point.terminal - 1) * size, point.terminal * size)
        nodes = np.array(element.NodeOrder())[terminal]
        chosen = nodes == point.phase if point.phase else nodes > 0
        if point.quantity == "current":
            return np.abs(np.array(element.Currents()).view(complex))[terminal][chosen].mean()
        drawn_kva = np.array(element.Powers()).view(complex)[terminal][chosen].sum()
        drawn_kva *= -1 if kind in ("vsource", "pvsystem", "generator", "storage") else 1
        return drawn_kva.real if point.quantity == "active_power" else drawn_kva.imag

    def voltages_pu(self):
        return dict(
            zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu(), strict=True)
        )

    def loads_behind(self):
        """By line: the names of the loads that it feeds."""
        dss, neighbours, at_bus = self.dss, defaultdict(list), defaultdict(list)
        for _ in chain(dss.Lines, dss.Transformers, dss.Reactors):
            buses = [each.partition(".")[0] for each in dss.CktElement.BusNames()]
            for a, b in ((a, b) for a in buses for b in buses if a != b):
                neighbours[a].append((b, dss.CktElement.Name().lower()))
        for load in dss.Loads:
            at_bus[dss.CktElement.BusNames()[0].partition(".")[0]].append(load.Name())
        dss.Circuit.SetActiveElement("vsource.source")
        order = [(dss.CktElement.BusNames()[0].partition(".")[0], None, "")]
        seen = {order[0][0]}
        for bus, _, _ in order:
            for other, name in neighbours[bus]:
                if other not in seen:
                    seen.add(other)
                    order.append((other, bus, name))
        for bus, parent, _ in reversed(order):
            at_bus[parent] += at_bus[bus]
        return {name: at_bus[bus] for bus, _, name in order if name.startswith("line.")}


def record(master, points, truth=None, seed=0, days=7, step_s=900, noise=None, has_clocks=False):
    """Gives the points that are read, and their values. `has_clocks` switches the free banks."""
    noise, random, feeder = noise or Noise(), np.random.default_rng(seed), Feeder(master, truth)
    dss, count, truth = feeder.dss, round(days * 86_400 / step_s), feeder.truth
    read = {k: p for k, p in enumerate(points) if p.quantity in (*_ANALOGUE, "position")}
    for line in dss.Lines:
        line.Length(line.Length() * random.lognormal(0, noise.impedance_errors))
    feeder.loads_kva *= random.lognormal(0, noise.load_errors, len(feeder.loads_kva))
    load, supply, sun = _weather(random, count, step_s, noise)
    sizes = np.minimum(np.sqrt(40 / np.maximum(np.abs(feeder.loads_kva), 1e-3)), 4)
    singles = _wandering(random, noise.single_load * sizes, 3600, step_s, count)
    classes = random.choice(len(_CLASSES), len(sizes), p=_CLASSES) * noise.has_classes
    controlled = {each.Capacitor().lower() for each in dss.CapControls}
    free = [name for name in dss.Capacitors.AllNames() if has_clocks and name not in controlled]
    hours = {name: _CLOCK_HOURS + random.uniform(-2, 1.5, 2) for name in free}
    supply_pu, values = dss.Vsources.PU(), np.zeros((count, len(read)))
    is_analogue = np.array([each.quantity in _ANALOGUE for each in read.values()])
    for k in range(count):
        feeder.set_loads(load[classes, k] * np.exp(singles[k]))
        dss.Vsources.PU(supply_pu * supply[k])
        for plant in dss.PVsystems:
            plant.Irradiance(sun[k])
        if is_late := k and random.random() < noise.late:
            feeder.solve(has_controls=False)
            late = [feeder.value(each) for each in read.values()]
        for name, (on, off) in hours.items():
            dss.Capacitors.Name(name)
            dss.Capacitors.States(
                [int(on <= k * step_s / 3600 % 24 < off)] * dss.Capacitors.NumSteps()
            )
        feeder.solve()
        values[k] = [feeder.value(each) for each in read.values()]
        if is_late:
            values[k] = np.where(is_analogue, late, values[k])
    place = {k: n for n, k in enumerate(read)}
    values = values[:, [place[truth.sources.get(k, k)] for k in read]]
    values *= [truth.gains.get(k, 1) for k in read]
    is_voltage = np.array([each.quantity == "voltage" for each in read.values()])[is_analogue]
    values[:, is_analogue] = _reported(random, values[:, is_analogue], is_voltage, noise)
    return list(read.values()), values


def write_export(path, points, values, step_s=900):
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Timestamp", *(each.node_id for each in points)])
        for k, row in enumerate(values):
            raw = (f"{point.to_raw(value):.6g}" for point, value in zip(points, row, strict=True))
            writer.writerow([FIRST_DAY + timedelta(seconds=k * step_s), *raw])
    return path


def _weather(random, count, step_s, noise):
    """Factors on each class of loads, on the supply's voltage, and on the plants."""
    hours = np.arange(count) * step_s / 3600
    spectra = np.fft.rfft(_SHAPES) / 12 * np.r_[1, np.full(5, 2), 1]
    shape = (spectra @ np.exp(2j * np.pi * np.outer(range(7), hours / 24))).real
    days = np.arange(hours[-1] // 24 + 2)
    load = shape * np.interp(hours / 24, days, random.uniform(0.8, 1.1, len(days)))
    load *= np.exp(_wandering(random, np.array([noise.common_load]), 7200, step_s, count)[:, 0])
    supply = 1 + _wandering(random, np.array([noise.supply]), 6 * 3600, step_s, count)[:, 0]
    cloudiness = random.choice([0.0, 0.1, 0.35], len(days))[(hours // 24).astype(int)]
    clouds = np.abs(_wandering(random, np.ones(1), 1800, step_s, count)[:, 0]) * cloudiness
    return (
        load,
        supply,
        np.sin(np.pi * (hours % 24 - 6) / 12).clip(min=0) * 0.9 * (1 - clouds).clip(0.15, 1),
    )


def _wandering(random, per_quarter, memory_s, step_s, count):
    """A column for each, which forgets its past in that time."""
    kept, sizes = np.exp(-step_s / memory_s), per_quarter * np.sqrt(step_s / 900)
    series = random.standard_normal((count, len(sizes))) * sizes
    series[0] /= np.sqrt(1 - kept**2)
    for k in range(1, count):
        series[k] += kept * series[k - 1]
    return series


def _reported(random, true, is_voltage, noise):
    deviations, deadbands, classes = (
        np.where(is_voltage, *each) for each in (noise.readings, noise.deadbands, noise.classes)
    )
    true = true * (1 + classes * random.uniform(-1, 1, len(classes)))
    reported, held = np.zeros_like(true), true[0]
    for k, row in enumerate(true):
        for scanned in row * (1 + deviations * random.standard_normal((_SCANS, len(row)))):
            held = np.where(np.abs(scanned - held) >= deadbands * np.abs(held), scanned, held)
        reported[k] = held
    return reported * (random.random(true.shape) >= noise.glitches)
