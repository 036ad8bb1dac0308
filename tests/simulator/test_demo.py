import json
import os
import subprocess

from tests.support.commands import command_line


def test_the_demo_ends_its_violations_and_leaves_nothing_behind(tmp_path):
    demo = subprocess.Popen(
        command_line("vvcd", "demo", "--keep-running", "--json"),
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    shown = ""
    try:
        for line in demo.stderr:
            shown += line
            if line.startswith("   12  "):
                break
    finally:
        demo.terminate()
        output, _ = demo.communicate(timeout=90)

    assert demo.returncode == 0, shown
    assert all(word in shown for word in ("http://127.0.0.1:", "trafo.", "shunt.", "sgen."))
    summary = json.loads(output)
    assert summary["before"]["total_violation_pu"] > 0 == summary["after"]["total_violation_pu"]
    assert summary["after"]["loss_kw"] < summary["before"]["loss_kw"]
    assert not list(tmp_path.iterdir())
    assert not has_processes(demo.pid)


def has_processes(group):
    try:
        os.killpg(group, 0)
    except ProcessLookupError:
        return False
    return True
