"""The IEEE test feeders and EPRI's J1, which are not part of the project."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("VVCD_FEEDERS", Path(__file__).parents[3] / "shared" / "feeders"))
IEEE13 = "ieee13/IEEE13Nodeckt.dss"
IEEE34 = "ieee34/ieee34Mod1.dss"
IEEE123 = "ieee123/IEEE123Master.dss"
IEEE8500 = "ieee8500/Master-unbal.dss"
J1 = "j1/Master_withPV.dss"


def feeder(name):
    if not (FOLDER / name).is_file():
        pytest.skip(f"{name} is not in {FOLDER}; set VVCD_FEEDERS to a folder of the IEEE feeders")
    return (FOLDER / name).resolve()
