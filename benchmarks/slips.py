"""Random errors of a model or its meters, with what calibration should say of each."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.true_feeder import Feeder, Truth

KINDS = (
    *("bank_size", "blown_fuse", "tap_step", "tap_sense", "tap_offset", "bypassed"),
    *("voltage_gain", "flow_gain", "meter_sign", "meter_phase"),
    *("source_impedance", "load_distribution"),
)
_POWERS = ("active_power", "reactive_power")


@dataclass
class Slip:
    kind: str  # of the finding
    elements: set  # that it may name
    value: float | None  # that its interval should cover
    truth: Truth = field(default_factory=Truth)
    shift_pu: float = np.inf  # of a voltage; a flow meter's error always counts


def draw(kind, master, points, random):
    feeder = Feeder(master)
    feeder.solve()
    slip = _DRAWS[kind](kind, feeder, points, random)
    if slip.shift_pu is None:
        slip.shift_pu = _shift_pu(feeder, Feeder(master, slip.truth))
    return slip


def _shift_pu(sound, wrong):
    """At the model's load, with the taps where the sound feeder has them and all banks closed."""
    for name, winding in sound.windings.items():
        position, taps = sound.position(f"transformer.{name}"), wrong.dss.Transformers
        taps.Name(name)
        taps.Wdg(winding)
        taps.Tap(1 + position * (taps.MaxTap() - taps.MinTap()) / taps.NumTaps())
    for feeder in (sound, wrong):
        for bank in feeder.dss.Capacitors:
            bank.Close()
        feeder.solve(has_controls=False)
    before, after = sound.voltages_pu(), wrong.voltages_pu()
    return max(abs(after[name] - before[name]) for name in before if before[name] > 0.5)


def _bank(kind, feeder, points, random):
    dss = feeder.dss
    names = [
        b.Name() for b in dss.Capacitors if kind == "bank_size" or dss.CktElement.NumPhases() == 3
    ]
    dss.Capacitors.Name(name := str(random.choice(names)))
    kvar, bus = dss.Capacitors.kvar(), dss.CktElement.BusNames()[0].partition(".")[0]
    factor = float(random.choice([0.33, 0.5, 0.67, 1.5]))
    edit = f"kvar={kvar * factor}"
    if kind == "blown_fuse":
        a, b = sorted(random.choice([1, 2, 3], 2, replace=False))
        edit, factor = f"phases=2 bus1={bus}.{a}.{b} bus2={bus}.0.0 kvar={kvar * 2 / 3}", 0.0
    return Slip(kind, {f"capacitor.{name}"}, factor, Truth([f"edit capacitor.{name} {edit}"]), None)


def _tap(kind, feeder, points, random):
    name = str(random.choice(list(feeder.windings)))
    device, taps = f"transformer.{name}", feeder.dss.Transformers
    position = feeder.position(device)
    step, half = (taps.MaxTap() - taps.MinTap()) / taps.NumTaps(), taps.MaxTap() - 1
    edit = f"edit {device} wdg={feeder.windings[name]}"
    if kind == "tap_step":
        factor = float(random.choice([0.6, 1.4, 2.0]))
        command = f"{edit} mintap={1 - half * factor} maxtap={1 + half * factor} tap=1"
        return Slip(kind, {device}, factor, Truth([command]), None)
    if kind == "tap_sense":
        truth = Truth(positions={device: lambda at: -at})
        return Slip(kind, {device}, -1.0, truth, 2 * abs(position) * step)
    if kind == "tap_offset":
        steps = int(random.choice([1, 2, 3, 4]) * (1 if position > 0 else -1))
        truth = Truth(positions={device: lambda at: at - steps})
        return Slip(kind, {device}, steps, truth, abs(steps) * step)
    control = next(c.Name() for c in feeder.dss.RegControls if c.Transformer().lower() == name)
    shown = int(random.choice([-6, 4, 8]))
    truth = Truth([f"disable regcontrol.{control}", f"{edit} tap=1"], {}, {device: lambda _: shown})
    return Slip(kind, {device}, None, truth, abs(shown) * step)


def _meter(kind, feeder, points, random):
    is_voltage = kind == "voltage_gain" or (kind == "meter_phase" and random.random() < 0.3)
    quantities = ("voltage",) if is_voltage else _POWERS
    rows = {k: p for k, p in enumerate(points) if p.quantity in quantities}
    rows = {k: p for k, p in rows.items() if not p.element.startswith(("pvsystem.", "generator."))}
    rows = {k: p for k, p in rows.items() if p.phase} if kind == "meter_phase" else rows
    first = rows[random.choice(list(rows))]
    rows = {k: p for k, p in rows.items() if p.element == first.element}
    if kind == "meter_phase":
        other = random.choice(sorted({p.phase for p in rows.values()} - {first.phase}))
        turn, row = (
            {first.phase: other, other: first.phase},
            {(p.quantity, p.phase): k for k, p in rows.items()},
        )
        sources = {k: row[p.quantity, turn[p.phase]] for k, p in rows.items() if p.phase in turn}
        apart_pu = max(
            abs(feeder.value(rows[a]) - feeder.value(rows[b])) for a, b in sources.items()
        )
        return Slip(
            kind, {first.element}, None, Truth(sources=sources), apart_pu if is_voltage else np.inf
        )
    if random.random() < 0.5:
        rows = {k: p for k, p in rows.items() if p.phase == first.phase}
    gain = -1.0 if kind == "meter_sign" else float(random.choice([0.5, 0.8, 1.25, 2.0]))
    if is_voltage:
        gain = 1 + random.choice([-1, 1]) * random.uniform(0.005, 0.05)
    truth, named = Truth(gains=dict.fromkeys(rows, gain)), kind if gain < 0 else "meter_gain"
    return Slip(named, {first.element}, gain, truth, abs(gain - 1) if is_voltage else np.inf)


def _source(kind, feeder, points, random):
    """So much more that the model's kvar would drop the voltage by about 1 to 3% in it."""
    dss = feeder.dss
    dss.Circuit.SetActiveElement("vsource.source")
    ohm = {key: float(dss.Properties.Value(key)) for key in ("r1", "x1", "r0", "x0")}
    added_ohm = random.uniform(0.01, 0.03) * 1000 * dss.Vsources.BasekV() ** 2
    factor = 1 + added_ohm / feeder.loads_kva.imag.sum() / ohm["x1"]
    edit = " ".join(f"{key}={value * factor}" for key, value in ohm.items())
    return Slip(kind, {"vsource.source"}, factor, Truth([f"edit vsource.source {edit}"]), None)


def _loads(kind, feeder, points, random):
    """A finding may name any branch that feeds mostly the same load."""
    sizes = dict(zip(feeder.dss.Loads.AllNames(), np.abs(feeder.loads_kva), strict=True))
    behind, total = feeder.loads_behind(), sum(sizes.values())

    def share(loads):
        return sum(sizes[each] for each in loads) / total

    line = random.choice([name for name, own in behind.items() if 0.08 < share(own) < 0.5])
    own, factor = set(behind[line]), float(random.choice([0.35, 2.0]))
    alike = {
        name
        for name, loads in behind.items()
        if share(loads) > 0.03 and share(own & set(loads)) > 0.5 * share(own | set(loads))
    }
    return Slip(kind, alike, None, Truth(load_factors=dict.fromkeys(own, factor)), None)


_DRAWS = (
    dict.fromkeys(KINDS[:2], _bank)
    | dict.fromkeys(KINDS[2:6], _tap)
    | dict.fromkeys(KINDS[6:10], _meter)
    | {"source_impedance": _source, "load_distribution": _loads}
)
