"""The peers: plain DCD, with power-grid-model or OpenDSS as its power flow.

They share no code with vvcd, only its objective and its rule for ties. Run as a module, this
checks that DCD over power-grid-model ends where vvcd's own does.
"""

import tempfile
import time
import timeit
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Protocol

import numpy as np
import opendssdirect
import pandapower as pp
import power_grid_model as pgm
from numpy.typing import ArrayLike
from pandas import DataFrame

import vvcd
from benchmarks import harness, networks
from vvcd.formats.pandapower.conversion import convert_net
from vvcd.network.model import DEFAULT_BAND_PU
from vvcd.optimization.limits import CURRENT_WEIGHT_PU_PER_KVA, PENALTY_KW_PER_PU
from vvcd.powerflow.circuit import TOLERANCE_PU

Move = tuple[str, float]  # a device, and its new setting

_PGM_METHODS = ("iterative_current", "newton_raphson")  # its others only approximate
_PGM_OUTPUT = {
    "node": ["u_pu"],
    "line": ["p_from", "p_to", "i_from", "i_to"],
    "transformer": ["p_from", "p_to", "i_from", "i_to"],
}
_PGM_SETTINGS = {"trafo": "transformer", "shunt": "shunt", "sgen": "sym_gen"}
_STIFF_SOURCE_VA = 1e20
_ENERGISED_PU = 0.3


@dataclass(frozen=True)
class Verdict:
    loss_kw: float
    violation_pu: float

    @property
    def value_kw(self) -> float:
        return self.loss_kw + PENALTY_KW_PER_PU * self.violation_pu

    def beats(self, other: "Verdict") -> bool:
        return self.value_kw < other.value_kw - 1e-7 * other.loss_kw - 1e-9 * other.value_kw


class Engine(Protocol):
    settings: dict[str, float]
    ranges: dict[str, tuple[float, float, float]]  # lowest, highest, step

    def apply(self, device: str, setting: float) -> None: ...

    def judge(self) -> Verdict: ...

    def judge_moves(self, moves: list[Move]) -> list[Verdict]:
        """Each one alone, from the present settings."""


@dataclass(frozen=True)
class Descent:
    settings: dict[str, float]
    verdict: Verdict
    power_flows: int
    seconds: float


def descend(engine: Engine) -> Descent:
    """The paper's Section III: try every step, take the best, and repeat."""
    began_s, best, power_flows = time.perf_counter(), engine.judge(), 1
    while True:
        moves = [
            (device, setting)
            for device, (low, high, step) in engine.ranges.items()
            for setting in (engine.settings[device] + step, engine.settings[device] - step)
            if low <= setting <= high
        ]
        power_flows += len(moves)
        chosen = None
        for move, verdict in zip(moves, engine.judge_moves(moves), strict=True):
            if verdict.beats(best):
                chosen, best = move, verdict
        if chosen is None:
            return Descent(dict(engine.settings), best, power_flows, time.perf_counter() - began_s)
        engine.apply(*chosen)


class PowerGridModel:
    """A network of `benchmarks.networks`, solved on one thread by the faster exact method."""

    def __init__(self, net: pp.pandapowerNet) -> None:
        self._net, data = net, _pgm_input(net)
        self._ids = {table: data[kind]["id"] for table, kind in _PGM_SETTINGS.items()}
        self._model = pgm.PowerGridModel(data)
        self.settings: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float, float]] = {}
        for k, row in net.trafo.iterrows():
            self._add(f"trafo.{k}", row.tap_pos, row.tap_min, row.tap_max, 1)
        for k, row in net.shunt.iterrows():
            self._add(f"shunt.{k}", row.step, 0, row.max_step, 1)
        for k, row in net.sgen.iterrows():
            kvars = 1e3 * row.q_mvar, 1e3 * row.min_q_mvar, 1e3 * row.max_q_mvar
            self._add(f"sgen.{k}", *kvars, harness.Q_STEP_KVAR)
        self._band_pu = net.bus.min_vm_pu.to_numpy(), net.bus.max_vm_pu.to_numpy()
        self._ratings = _ratings(net)
        self.method = min(_PGM_METHODS, key=lambda method: min(self._times_s(method, 25)))

    def power_flow_s(self) -> float:
        """One power flow from a flat start, on a model that is already built and factorised."""
        return median(self._times_s(self.method, 101))

    def apply(self, device: str, setting: float) -> None:
        self._model.update(update_data=self._update([(device, setting)], shape=(1,)))
        self.settings[device] = setting

    def judge(self) -> Verdict:
        return self._verdicts(self._solve(self.method))[0]

    def judge_moves(self, moves: list[Move]) -> list[Verdict]:
        # A batch for each kind of device, so that generators' moves keep the factorisation.
        verdicts: dict[Move, Verdict] = {}
        for table in _PGM_SETTINGS:
            if batch := [move for move in moves if move[0].startswith(table)]:
                results = self._solve(self.method, self._update(batch, shape=(len(batch), 1)))
                verdicts.update(zip(batch, self._verdicts(results), strict=True))
        return [verdicts[move] for move in moves]

    def _add(self, device: str, setting: float, low: float, high: float, step: float) -> None:
        self.settings[device], self.ranges[device] = setting, (low, high, step)

    def _times_s(self, method: str, repeats: int) -> list[float]:
        voltages = {"node": ["u_pu"]}
        return timeit.repeat(lambda: self._solve(method, output=voltages), repeat=repeats, number=1)

    def _solve(self, method: str, update: dict | None = None, output: dict = _PGM_OUTPUT) -> dict:
        return self._model.calculate_power_flow(
            calculation_method=pgm.CalculationMethod[method],
            error_tolerance=TOLERANCE_PU,
            max_iterations=100,
            update_data=update,
            threading=-1,
            output_component_types=output,
        )

    def _update(self, moves: list[Move], shape: tuple[int, ...]) -> dict:
        table = moves[0][0].split(".")[0]
        rows = np.array([int(device.split(".")[1]) for device, _ in moves]).reshape(shape)
        settings = np.array([setting for _, setting in moves]).reshape(shape)
        update = pgm.initialize_array("update", _PGM_SETTINGS[table], shape)
        update["id"] = self._ids[table][rows]
        if table == "trafo":
            update["tap_pos"] = settings
        elif table == "shunt":
            update["b1"] = _siemens_per_step(self._net)[rows] * settings
        else:
            update["q_specified"] = 1e3 * settings
        return {_PGM_SETTINGS[table]: update}

    def _verdicts(self, results: dict) -> list[Verdict]:
        violations_pu = _voltage_violation_pu(results["node"]["u_pu"], *self._band_pu)
        losses_kw = 0.0
        for (kind, side), (rating_a, kva_per_a) in self._ratings.items():
            losses_kw += results[kind][f"p_{side}"].sum(axis=-1) / 1e3
            excess_kva = np.maximum(results[kind][f"i_{side}"] - rating_a, 0) @ kva_per_a
            violations_pu += CURRENT_WEIGHT_PU_PER_KVA * excess_kva
        return list(map(Verdict, np.atleast_1d(losses_kw), np.atleast_1d(violations_pu)))


def _pgm_input(net: pp.pandapowerNet) -> dict[str, np.ndarray]:
    line, trafo, load, sgen, grid = net.line, net.trafo, net.load, net.sgen, net.ext_grid
    closed, wye = {"from_status": 1, "to_status": 1}, pgm.WindingType.wye_n
    constant_power = {"status": 1, "type": pgm.LoadGenType.const_power}
    on_lv = trafo.tap_side == "lv"
    tables = {
        "node": {"u_rated": 1e3 * net.bus.vn_kv},
        "line": {
            "from_node": line.from_bus,
            "to_node": line.to_bus,
            "r1": line.r_ohm_per_km * line.length_km,
            "x1": line.x_ohm_per_km * line.length_km,
            **closed,
            **dict.fromkeys(("c1", "tan1"), 0),
        },
        "transformer": {
            "from_node": trafo.hv_bus,
            "to_node": trafo.lv_bus,
            "u1": 1e3 * trafo.vn_hv_kv,
            "u2": 1e3 * trafo.vn_lv_kv,
            "sn": 1e6 * trafo.sn_mva,
            "uk": trafo.vk_percent / 100,
            "pk": 1e4 * trafo.vkr_percent * trafo.sn_mva,
            "tap_side": on_lv,
            "tap_size": 10 * trafo.tap_step_percent * trafo.vn_hv_kv.mask(on_lv, trafo.vn_lv_kv),
            **{name: trafo[name] for name in ("tap_pos", "tap_min", "tap_max")},
            **closed,
            **dict.fromkeys(("i0", "p0", "clock", "tap_nom"), 0),
            **dict.fromkeys(("winding_from", "winding_to"), wye),
        },
        "shunt": {
            "node": net.shunt.bus,
            "b1": _siemens_per_step(net) * net.shunt.step,
            "g1": 0,
            "status": 1,
        },
        "sym_load": {"node": load.bus, **_powers(load), **constant_power},
        "sym_gen": {"node": sgen.bus, **_powers(sgen), **constant_power},
        "source": {"node": grid.bus, "u_ref": grid.vm_pu, "sk": _STIFF_SOURCE_VA, "status": 1},
    }
    data, next_id = {}, 0
    for kind, columns in tables.items():
        size = len(next(iter(columns.values())))
        data[kind] = pgm.initialize_array("input", kind, size)
        for name, values in {"id": next_id + np.arange(size), **columns}.items():
            data[kind][name] = values
        next_id += size
    return data


def _powers(table: DataFrame) -> dict[str, np.ndarray]:
    watts = 1e6 * table.scaling
    return {"p_specified": table.p_mw * watts, "q_specified": table.q_mvar * watts}


def _siemens_per_step(net: pp.pandapowerNet) -> np.ndarray:
    return (-net.shunt.q_mvar / net.shunt.vn_kv**2).to_numpy()


def _ratings(net: pp.pandapowerNet) -> dict[tuple[str, str], tuple[np.ndarray, np.ndarray]]:
    """For each side of each kind of branch: its amperes, and the kVA of one at nominal voltage."""
    ratings = {}
    for side, winding in (("from", "hv"), ("to", "lv")):
        kva_per_a = np.sqrt(3) * net.bus.vn_kv[net.line[f"{side}_bus"]].to_numpy()
        ratings["line", side] = 1e3 * net.line.max_i_ka.to_numpy(), kva_per_a
        kva_per_a = np.sqrt(3) * net.trafo[f"vn_{winding}_kv"].to_numpy()
        ratings["transformer", side] = 1e3 * net.trafo.sn_mva.to_numpy() / kva_per_a, kva_per_a
    return ratings


def _voltage_violation_pu(
    voltages_pu: np.ndarray, low_pu: ArrayLike, high_pu: ArrayLike
) -> np.ndarray:
    return np.maximum(0, np.maximum(voltages_pu - high_pu, low_pu - voltages_pu)).sum(axis=-1)


class OpenDSS:
    """Regulators and capacitors, from where the model's own controls settle."""

    def __init__(self, master: Path) -> None:
        self._dss = dss = opendssdirect.NewContext()
        dss.Basic.AllowEditor(False)
        dss.Basic.AllowChangeDir(False)
        self._scratch = tempfile.TemporaryDirectory()  # models may write files as they load
        dss.Basic.DataPath(self._scratch.name)
        dss.Text.Command(f'redirect "{master.resolve()}"')
        dss.Text.Command("set mode=snapshot maxiterations=200 maxcontroliter=100")
        dss.Solution.Convergence(TOLERANCE_PU)
        dss.Solution.Solve()
        dss.Text.Command("set controlmode=off")

        self.settings: dict[str, float] = {}
        self.ranges: dict[str, tuple[float, float, float]] = {}
        self._controls: dict[str, str] = {}
        for control in dss.RegControls:
            device = f"transformer.{control.Transformer().lower()}"
            self._controls[device], self.settings[device] = control.Name(), control.TapNumber()
            dss.Transformers.Name(control.Transformer())
            dss.Transformers.Wdg(control.TapWinding())
            self.ranges[device] = -dss.Transformers.NumTaps() / 2, dss.Transformers.NumTaps() / 2, 1
        for bank in dss.Capacitors:
            device = f"capacitor.{bank.Name()}"
            self.settings[device], self.ranges[device] = sum(bank.States()), (0, bank.NumSteps(), 1)
        is_phase = [name[-2:] in (".1", ".2", ".3") for name in dss.Circuit.AllNodeNames()]
        self._monitored = np.array(is_phase) & (np.array(dss.Circuit.AllBusMagPu()) > _ENERGISED_PU)

    def warm_flow_s(self) -> float:
        """The median of snapshots to 1e-6, each after a load change of 2%."""
        solution, times_s = self._dss.Solution, []
        solution.Convergence(1e-6)
        for number in range(41):
            solution.LoadMult(1 + 0.02 * (number % 2))
            began_s = time.process_time()
            solution.Solve()
            times_s.append(time.process_time() - began_s)
        solution.Convergence(TOLERANCE_PU)
        return float(np.median(times_s))

    def apply(self, device: str, setting: float) -> None:
        dss = self._dss
        if device in self._controls:
            dss.RegControls.Name(self._controls[device])
            dss.RegControls.TapNumber(int(setting))
        else:
            dss.Capacitors.Name(device.split(".", 1)[1])
            dss.CktElement.Close(1, 0)  # its control may have opened it
            dss.Capacitors.States([int(k < setting) for k in range(dss.Capacitors.NumSteps())])
        self.settings[device] = setting

    def judge(self) -> Verdict:
        dss = self._dss
        dss.Solution.Solve()
        if not dss.Solution.Converged():
            return Verdict(np.inf, np.inf)
        voltages_pu = np.array(dss.Circuit.AllBusMagPu())[self._monitored]
        violation_pu = float(_voltage_violation_pu(voltages_pu, *DEFAULT_BAND_PU))
        return Verdict(dss.Circuit.Losses()[0] / 1e3, violation_pu)

    def judge_moves(self, moves: list[Move]) -> list[Verdict]:
        verdicts = []
        for device, setting in moves:
            present = self.settings[device]
            self.apply(device, setting)
            verdicts.append(self.judge())
            self.apply(device, present)
        return verdicts


def _rows(cases: list[str], seed: int) -> Iterator[dict[str, object]]:
    for name in cases:
        net = networks.case(name, seed)
        engine = PowerGridModel(net)
        unit_s, peer = engine.power_flow_s(), descend(engine)
        ours = vvcd.optimise(
            convert_net(net), method="dcd", start="current", q_step_kvar=harness.Q_STEP_KVAR
        )
        yield {
            "Case": name,
            "Its method": engine.method,
            "One power flow, ms": f"{1e3 * unit_s:.2f}",
            "Power flows": peer.power_flows,
            "Its DCD, s": f"{peer.seconds:.2f}",
            "vvcd's DCD, s": f"{ours.solve_s:.2f}",
            "Its loss, kW": f"{peer.verdict.loss_kw:.3f}",
            "vvcd's loss, kW": f"{ours.after.loss_kw:.3f}",
            "Same settings": harness.yes_or_no(peer.settings == ours.settings),
        }


def main() -> None:
    options = harness.arguments(__doc__, networks.NAMES, ("B_R", "B_M", "1k5_H")).parse_args()
    rows = _rows(options.cases, options.seed)
    harness.print_table("DCD over power-grid-model, and in vvcd", rows, harness.STAND_INS)


if __name__ == "__main__":
    main()
