"""The default solve against plain DCD over OpenDSS, on the IEEE test feeders.

The feeders are not part of the project: set VVCD_FEEDERS to a folder that holds them.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import vvcd
from benchmarks import harness, peers

FOLDER = Path(os.environ.get("VVCD_FEEDERS", Path(__file__).parents[2] / "shared" / "feeders"))
MASTERS = {
    "ieee13": "ieee13/IEEE13Nodeckt.dss",
    "ieee34": "ieee34/ieee34Mod1.dss",
    "ieee123": "ieee123/IEEE123Master.dss",
    "ieee8500": "ieee8500/Master-unbal.dss",
    "j1": "j1/Master_withPV.dss",
}


def replay(master: Path, settings: dict[str, float]) -> peers.Verdict:
    engine = peers.OpenDSS(master)
    for device, setting in settings.items():
        engine.apply(device, setting)
    return engine.judge()


def _rows(names: list[str]) -> Iterator[dict[str, object]]:
    for name in names:
        master = FOLDER / MASTERS[name]
        solution = harness.median_solution(vvcd.read_network(master))
        peer = peers.descend(peers.OpenDSS(master))
        own, theirs, ours = (replay(master, s) for s in ({}, peer.settings, solution.settings))
        yield {
            "Feeder": name,
            "Own controls: violation, pu": f"{own.violation_pu:.5f}",
            "Own controls: loss, kW": f"{own.loss_kw:.3f}",
            "DCD: violation, pu": f"{theirs.violation_pu:.5f}",
            "DCD: loss, kW": f"{theirs.loss_kw:.3f}",
            "DCD: time, s": f"{peer.seconds:.3f}",
            "vvcd: violation, pu": f"{ours.violation_pu:.5f}",
            "vvcd: loss, kW": f"{ours.loss_kw:.3f}",
            "vvcd: time, s": f"{solution.solve_s:.3f}",
            "No worse": harness.yes_or_no(not theirs.beats(ours)),
            "Times as fast": f"{peer.seconds / solution.solve_s:.1f}",
        }


def main() -> None:
    cases = [name for name in MASTERS if name != "j1"]  # the peer can't set generators
    names = harness.arguments(__doc__, cases, seeded=False).parse_args().cases
    found = [name for name in names if (FOLDER / MASTERS[name]).is_file()]
    if found:
        note = "OpenDSS judges all settings, against 0.95 and 1.05 pu. Times leave out the reading."
        harness.print_table("IEEE feeders: DCD over OpenDSS, and vvcd", _rows(found), note)
    for name in names:
        if name not in found:
            print(f"Skipped {name}: {MASTERS[name]} is not in {FOLDER}; set VVCD_FEEDERS.")


if __name__ == "__main__":
    main()
