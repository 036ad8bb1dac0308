"""Sites in a scratch folder, and the simulator and the daemon as processes."""

import json
import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandapower as pp

from tests.support.commands import free_port, wait_until
from tests.support.forked import ForkedCommand
from vvcd.commissioning.new_site import create_site
from vvcd.commissioning.proposal import propose_points
from vvcd.daemon.timing import Timing
from vvcsim.record import read_record

EXAMPLE = Path(__file__).parents[2] / "config" / "example"
SCENARIOS = EXAMPLE.with_name("scenarios")

# Automatic, with timers short enough for a test in real time.
QUICK = {
    "control": {"mode": "automatic", "period_s": 0.25},
    "taps": {"dwell_s": 0.2, "response_s": 5},
    "capacitors": {"dwell_s": 0.2, "reclose_s": 0.5, "response_s": 5},
    "generators": {"ramp_kvar_per_s": 2000, "response_s": 5},
}
STEADY = {"days": ["steady"], "tap_step_s": 0.1}


def make_site(folder, network, settings=None, points=propose_points, quick=False):
    """Gives its site.toml, with free ports. `network` is a pandapower net or a model's path."""
    folder.mkdir(parents=True, exist_ok=True)
    if not isinstance(network, Path):
        pp.to_json(network, str(folder / "network.json"))
        network = folder / "network.json"
    merged = {
        "state_dir": "state",
        "opcua": {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}"},
        "http": {"listen": f"127.0.0.1:{free_port()}"},
    }
    for layer in (QUICK if quick else {}, settings or {}):
        for key, value in layer.items():
            merged[key] = merged.get(key, {}) | value if isinstance(value, dict) else value
    return create_site(network, folder, merged, points).path


def copy_example(folder):
    """Gives its site.toml, with free ports."""
    shutil.copytree(EXAMPLE, folder, ignore=shutil.ignore_patterns("state"), dirs_exist_ok=True)
    text = (folder / "site.toml").read_text()
    for port in (":4840", ":8750"):
        text = text.replace(port, f":{free_port()}")
    (folder / "site.toml").write_text(text)
    return folder / "site.toml"


def with_control(site, **changes):
    """A loaded site with other keys under [control]."""
    control = site.setup.control.model_copy(update=changes)
    return replace(site, setup=replace(site.setup, control=control))


def write_scenario(path, faults=(), **keys):
    def table(values):
        return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())

    path.write_text(table(keys) + "".join(f"[[faults]]\n{table(fault)}" for fault in faults))
    return path


class Running:
    def __init__(self, process, log_path):
        self.process, self._log_path = process, log_path

    @property
    def log(self):
        return self._log_path.read_text()

    def wait_for(self, text):
        def has_come():
            assert self.process.poll() is None, self.log
            return text in self.log

        wait_until(has_come, repr(text), timeout_s=300)

    def events(self, name):
        """Of the daemon's log."""
        lines = [json.loads(line) for line in self.log.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["event"] == name]


class Simulator(Running):
    def __init__(self, process, log_path):
        super().__init__(process, log_path)
        self.record_path = log_path.with_name("record.jsonl")

    def entries(self, kind):
        """`kind` is write, operation or state. Those of earlier runs in the folder come first."""
        return [entry for entry in read_record(self.record_path) if entry["type"] == kind]

    @property
    def state(self):
        return self.entries("state")[-1]


@contextmanager
def _ending(process):
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(30)
        finally:
            process.kill()


@contextmanager
def simulator(site_path, faults=(), wait=True, **scenario):
    """`vvcsim serve` under steady load. A second one on the site resumes the devices' positions."""
    folder = site_path.parent
    path = write_scenario(folder / "scenario.toml", faults, **STEADY | scenario)
    line = ("vvcsim", "serve", site_path, "--scenario", path, "--record", folder / "record.jsonl")
    log_path = folder / "simulator.log"
    with _ending(ForkedCommand(log_path, *line)) as process:
        running = Simulator(process, log_path)
        if wait:
            running.wait_for("serving")
        yield running


def _let_searches_end():
    """Else the machine's load decides whether the daemon finds a step, or hands back."""
    timing_of = Timing.of
    Timing.of = lambda *settings: replace(timing_of(*settings), search_s=3600)


@contextmanager
def daemon(site_path):
    """`vvcd run`. It isn't waited for."""
    log_path = site_path.with_name("daemon.log")
    line = ("vvcd", "run", site_path)
    with _ending(ForkedCommand(log_path, *line, prepare=_let_searches_end)) as process:
        yield Running(process, log_path)
