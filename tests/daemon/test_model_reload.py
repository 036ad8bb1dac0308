"""A reload of a model that has changed, beside the simulator."""

from tests.calibration.feeder import rural_site
from tests.daemon.processes import running_daemon
from tests.support.commands import run
from tests.support.sites import simulator


def test_a_reload_says_what_changed_and_refuses_what_the_readings_contradict(tmp_path):
    site = rural_site(tmp_path, {"control": {"mode": "advisory"}}, quick=True)
    model = site.network_path.read_text()
    with simulator(site.path, load_factor=0.8), running_daemon(site.path) as daemon:
        daemon.next_cycle(lambda line: "loss_kw" in line)
        grown = "New Load.shop bus1=town kv=12.47 kw=100 pf=0.95\nSet voltagebases"
        site.network_path.write_text(model.replace("Set voltagebases", grown))
        taken = run("vvcd", "reload", site.path)
        assert taken.returncode == 0 and "elements added: load.shop" in taken.stdout
        assert "load: from 3,740 to 3,840 kW" in taken.stdout

        site.network_path.write_text(model.replace("kw=1500", "kw=15").replace("kw=1100", "kw=11"))
        refused = run("vvcd", "reload", site.path)
        assert refused.returncode == 2 and "the live readings contradict" in refused.stderr
        assert "to 1,166 kW" in refused.stderr and "--force" in refused.stderr

        forced = run("vvcd", "reload", site.path, "--force")
        assert forced.returncode == 0 and "from 3,840 to 1,166 kW" in forced.stdout
        assert "contradict" in forced.stderr and daemon.lines("model_changed")
