import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.daemon.tools import require

UNITS = Path(__file__).parents[2] / "systemd"


@pytest.fixture(params=["vvcd", "vvcsim"])
def unit(request, tmp_path):
    require(shutil.which("systemd-analyze"), "systemd-analyze")
    instance = tmp_path / f"{request.param}@north.service"
    shutil.copy(UNITS / f"{request.param}@.service", instance)
    return instance


def analyse(*arguments):
    return subprocess.run(["systemd-analyze", *arguments], capture_output=True, text=True)


def test_a_unit_verifies_and_would_not_with_a_typo(unit):
    verdict = analyse("verify", "--recursive-errors=no", unit)
    assert verdict.returncode == 0, verdict.stderr
    unit.write_text(unit.read_text().replace("RestartSec", "RestartSecs"))
    assert analyse("verify", "--recursive-errors=no", unit).returncode != 0


def test_a_unit_is_hardened(unit):
    report = analyse("security", "--offline=true", unit).stdout
    assert float(re.search(r"Overall exposure level for \S+ (\d+\.\d)", report)[1]) <= 2.0
