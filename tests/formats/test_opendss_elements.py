"""Each kind of element, against OpenDSS, with the devices at both ends of their ranges."""

import numpy as np
import pytest

import vvcd
from tests.formats.peers import (
    assert_agrees_with_opendss,
    at_ends,
    opendss_voltages_pu,
    solved_in_opendss,
)
from tests.formats.scripts import write_script
from tests.support import feeders
from vvcd.errors import InputError
from vvcd.formats.opendss.conversion import read_script
from vvcd.network.model import GROUND, InjectorKind
from vvcd.powerflow.circuit import Circuit


def read(path):
    return read_script(path, path.name)


def regulator(name, nodes, data, control=""):
    return (
        f"new transformer.{name} buses=[c{nodes} d{nodes}] kvas=[2000 2000] xhl=.01 {data}\n"
        f"new regcontrol.{name} transformer={name} winding=2 vreg=122 ptratio=60 {control}\n"
    )


LOAD_D = "new load.d bus1=d kv=12.47 kw=700 kvar=250 conn=delta\n"
LOW_LOAD = "new load.d bus1=d kv=.48 kw=200 kvar=50 conn=delta\n"
STEP_DOWN = "new transformer.t buses=[c d] kvs=[12.47 .48] kvas=[500 500] xhl=4 "
OPEN_DELTA = (
    regulator("ab", ".1.2", "phases=1 conns=[delta delta] kvs=[12.47 12.47]", "ptratio=104")
    + regulator("cb", ".3.2", "phases=1 conns=[delta delta] kvs=[12.47 12.47]", "ptratio=104")
    + "new line.jumper phases=1 bus1=c.2 bus2=d.2 r1=.001 r0=.001 x1=0 x0=0 c1=0 c0=0\n"
    + LOAD_D
)
SERVICE = """\
new transformer.t phases=1 windings=3 buses=[c.2 s.1.0 s.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50]
~ xhl=2 xht=2 xlt=1.4 %imag=.5 %noloadloss=.2
new line.drop phases=2 bus1=s.1.2 bus2=house.1.2 r1=.02 x1=.005 r0=.03 x0=.01
new load.lights phases=1 bus1=house.1 kv=.12 kw=8
new load.stove phases=1 bus1=house.1.2 kv=.24 kw=12
new load.both phases=2 bus1=house.1.2 kv=.208 kw=5"""
BANK = "new capacitor.k bus1=c kv=12.47 "
PV = "new pvsystem.pv bus1=c kv=12.47 pmpp=900 kva=1000 kvarmax=400 kvarmaxabs=300 "
GENERATOR = "new generator.g bus1=c kv=12.47 kw=500 kvar=100 kva=900 maxkvar=300 minkvar=-200 "
STORAGE = "new storage.s bus1=c kv=12.47 kwrated=400 kva=500 kwhrated=900 %stored=50 "
VOLT_VAR = (
    "new xycurve.vv npts=4 xarray=[.5 .97 1.03 1.5] yarray=[1 1 -1 -1]\n"
    "new invcontrol.i mode=voltvar vvc_curve1=vv"
)

# What to add, and the devices that it brings.
ADDITIONS = {
    "laterals": (
        "new line.two phases=2 bus1=c.3.1 bus2=d.3.1 length=2\n"
        "new line.one phases=1 bus1=d.3 bus2=e.3 length=2\n"
        "new load.e phases=1 bus1=e.3 kv=7.2 kw=300\n"
        "new load.d phases=1 bus1=d.1.3 conn=delta kv=12.47 kw=300",
        [],
    ),
    "mesh": ("new line.ac bus1=a bus2=c linecode=pole length=4", []),
    "switch": ("new line.s bus1=c bus2=d switch=yes\n" + LOAD_D, []),
    "neutral wire": (
        "new line.n phases=4 bus1=c.1.2.3.0 bus2=d.1.2.3.4\n"
        "new reactor.earth phases=1 bus1=d.4 bus2=d.0 r=5 x=0\n"
        "new load.d phases=1 bus1=d.1.4 kv=7.2 kw=400",
        [],
    ),
    "load with its own neutral": ("new load.n bus1=c.1.2.3.4 kv=12.47 kw=300 model=2", []),
    "open-delta load": ("new load.n phases=2 bus1=c.1.2.3 conn=delta kv=12.47 kw=300", []),
    "load by kVA": ("new load.x bus1=c kv=12.47 xfkva=500 allocationfactor=.6 pf=-.9", []),
    "multipliers": (
        "new load.f bus1=c kv=12.47 kw=200 status=fixed\n"
        "new load.e bus1=c kv=12.47 kw=200 status=exempt\n"
        "new load.q bus1=c kv=12.47 kw=200 model=6\n"
        "new load.x bus1=c kv=12.47 kw=200 model=7\n"
        "new generator.g bus1=b kv=12.47 kw=300 pf=.9 model=4\n"
        "set loadmult=.7 genmult=.5 year=3",
        [],
    ),
    "second source": ("new vsource.v bus1=c basekv=12.47 angle=-16 mvasc3=50 mvasc1=50", []),
    "one-phase source": ("new vsource.v bus1=c.1 phases=1 basekv=7.2 angle=-16 r1=1 x1=4", []),
    "negative sequence": ("edit vsource.source sequence=negative", []),
    "reactors": (
        "new reactor.series bus1=c bus2=d r=.1 x=2\n"
        "new reactor.shunt bus1=d kv=12.47 kvar=300 rp=9000\n"
        "new reactor.delta bus1=b kv=12.47 kvar=100 conn=delta\n" + LOAD_D,
        [],
    ),
    "series capacitor": ("new capacitor.s bus1=c bus2=d cuf=2000\n" + LOAD_D, []),
    "wye to delta": (STEP_DOWN + "conns=[wye delta]\n" + LOW_LOAD, []),
    "delta to delta": (STEP_DOWN + "conns=[delta delta] taps=[1.025 1]\n" + LOW_LOAD, []),
    "centre tap": (SERVICE, []),
    "autotransformer": (
        "new autotrans.t buses=[c d] conns=[s w] kvs=[12.47 4.16] kvas=[900 900] xhx=3\n"
        "new load.d bus1=d kv=4.16 kw=300",
        [],
    ),
    "regulators by phase": (
        "".join(regulator(f"r{k}", f".{k}", "phases=1 kvs=[7.2 7.2]") for k in (1, 2, 3)) + LOAD_D,
        ["transformer.r1", "transformer.r2", "transformer.r3"],
    ),
    "ganged regulator": (
        regulator("r", "", "kvs=[12.47 12.47] wdg=2 numtaps=20 maxtap=1.08 mintap=.94") + LOAD_D,
        ["transformer.r"],
    ),
    "tap on the primary": (
        "new regcontrol.r transformer=sub winding=2 tapwinding=1 vreg=123 ptratio=60",
        ["transformer.sub"],
    ),
    "open-delta regulators": (OPEN_DELTA, ["transformer.ab", "transformer.cb"]),
    "bank of steps": (BANK + "numsteps=3 kvar=[150 300 600] states=[1 1 0]", ["capacitor.k"]),
    "delta bank": (BANK + "kvar=600 conn=delta", ["capacitor.k"]),
    "filter bank": (BANK + "kvar=600 r=1 xl=9", ["capacitor.k"]),
    "tap that its control leaves alone": (
        "edit transformer.sub wdg=2 tap=1.04\n"
        "new regcontrol.r transformer=sub winding=2 maxtapchange=0",
        ["transformer.sub"],
    ),
    "bank that its control opens": (
        BANK + "kvar=600\nnew capcontrol.k capacitor=k element=line.bc type=voltage ptratio=60\n"
        "~ on=100 off=110",
        ["capacitor.k"],
    ),
    "PV": (PV + "irradiance=.6 pf=.95", ["pvsystem.pv"]),
    "PV at night": (PV + "irradiance=0", ["pvsystem.pv"]),
    "PV that follows its inverter": (PV + "irradiance=0 varfollowinverter=yes", []),
    "PV in delta, below its band": (PV + "conn=delta vminpu=1.03", ["pvsystem.pv"]),
    "PV on one phase, above its band": (
        PV + "phases=1 bus1=c.2 kv=7.2 vmaxpu=.95",
        ["pvsystem.pv"],
    ),
    "PV between two phases, above its band": (
        PV + "phases=1 bus1=c.1.2 conn=delta vmaxpu=.95",
        ["pvsystem.pv"],
    ),
    "PV as an impedance": (PV + "model=2", []),
    "PV under volt-var": (PV + "\n" + VOLT_VAR, ["pvsystem.pv"]),
    "generator": (GENERATOR, ["generator.g"]),
    "generator in delta, below its band": (GENERATOR + "conn=delta vminpu=1.03", ["generator.g"]),
    "generator as an impedance": (GENERATOR + "model=2", []),
    "generator of fixed kvar, below its band": (GENERATOR + "model=4 vminpu=1.03", []),
    "generator of fixed reactance": (GENERATOR + "model=5", []),
    "generator of limited current": (GENERATOR + "model=7", ["generator.g"]),
    "generator dispatched off": (GENERATOR + "dispmode=loadlevel dispvalue=5", []),
    "storage idling": (STORAGE, ["storage.s"]),
    "storage charging": (STORAGE + "state=charging %charge=60 pf=.9", ["storage.s"]),
    "storage discharging": (STORAGE + "kw=300 kvar=-80", ["storage.s"]),
    "disabled parts": (
        "new load.off bus1=c kv=12.47 kw=900 enabled=no\n"
        "new line.off bus1=c bus2=z enabled=no\n"
        "new isource.off bus1=c amps=9 enabled=no\n" + BANK + "enabled=no",
        [],
    ),
    "open tie": ("new line.ac bus1=a bus2=c linecode=pole length=4\nopen line.ac 2", []),
    "open conductor": ("new line.ac bus1=a bus2=c linecode=pole length=4\nopen line.ac 1 2", []),
    "open load": ("open load.b1 1", []),
    "dead island": ("new line.s bus1=c bus2=d switch=yes\nopen line.s 1\n" + LOAD_D, []),
    "meters and protection": (
        "new energymeter.m line.ab 1\nnew monitor.m line.ab 1\n"
        "new fuse.f line.ab 1 ratedcurrent=900",
        [],
    ),
}


@pytest.mark.parametrize("addition", ADDITIONS)
def test_an_element(addition, tmp_path):
    text, devices = ADDITIONS[addition]
    path = write_script(tmp_path, text)
    network = read(path)
    assert list(network.device_index) == devices
    for settings in (None, *at_ends(network)):
        assert_agrees_with_opendss(network, path, settings)


@pytest.mark.parametrize("model", range(1, 9))
@pytest.mark.parametrize("kv", [11, 12.47, 16], ids=["above its band", "within", "below"])
def test_a_load_model(model, kv, tmp_path):
    data = f"kv={kv} kw=300 kvar=150 model={model} cvrwatts=.7 cvrvars=2.6"
    data += " zipv=[.2 .3 .5 .6 .5 -.1 .4]"
    path = write_script(tmp_path, f"new load.y bus1=c {data}\nnew load.d bus1=b conn=delta {data}")
    assert_agrees_with_opendss(read(path), path)


@pytest.mark.parametrize("start", ["", "open capacitor.k 1"], ids=["closed", "open"])
def test_an_unearthed_bank_switches_both_ways(start, tmp_path):
    path = write_script(tmp_path, f"{BANK} kvar=600 bus2=c.4.4.4\n{start}")
    network = read(path)
    assert_agrees_with_opendss(network, path, {"capacitor.k": 1})
    # With its steps open, OpenDSS's own equations are singular.
    without_bank = opendss_voltages_pu(solved_in_opendss(write_script(tmp_path)))
    opened = vvcd.power_flow(network, {"capacitor.k": 0})
    assert opened.voltages_pu == pytest.approx(without_bank, abs=1e-6)


@pytest.mark.parametrize("how", ["open line.tie 1", "disable line.tie"])
def test_a_dead_section_can_be_closed_later(how, tmp_path):
    section = "new line.tie bus1=c bus2=x linecode=pole\n" + STEP_DOWN + "buses=[x d]\n" + LOW_LOAD
    network = read(write_script(tmp_path, section + how))
    voltages = np.abs(Circuit(network, {"line.tie": True}).solve().node_voltages)
    expected = opendss_voltages_pu(solved_in_opendss(write_script(tmp_path, section)))
    ours = {name: v for name, v in zip(network.nodes.names, voltages, strict=True) if name}
    assert ours == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("addition", "floating"),
    [
        ("wye to delta", {"bus.d"}),
        ("centre tap", set()),
        ("neutral wire", set()),
        ("open-delta regulators", set()),
    ],
)
def test_only_buses_with_no_ground_are_judged_between_phases(addition, floating, tmp_path):
    nodes = read(write_script(tmp_path, ADDITIONS[addition][0])).nodes
    assert {nodes.buses[n] for n in np.flatnonzero(nodes.reference != GROUND)} == floating
    assert np.isnan(nodes.min_pu[nodes.phase > 3]).all()


def test_what_the_estimator_and_the_map_need(tmp_path):
    shape = "new loadshape.Homes npts=2 mult=[.4 1]\nedit load.c daily=homes\n"
    network = read(write_script(tmp_path, shape + PV, "setbusxy bus=c x=3 y=4"))
    injectors, pv = network.injectors, network.injectors.index["pvsystem.pv"]
    assert injectors.load_class[injectors.index["load.c"]] == "homes"
    assert (injectors.kind[pv], injectors.installed_kw[pv]) == (InjectorKind.SOLAR, 900)
    assert (network.devices[0].low, network.devices[0].high) == (-300, 400)
    assert network.devices[0].rated_kva == 1000
    assert network.coordinates == {"bus.c": (3, 4)}
    assert not network.enforce_ratings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("disable vsource.source", "no source"),
        ("new vsconverter.v phases=4 bus1=c.1.2.3.4 xac=50", "vsconverter.v: the currents"),
        ("edit vsource.source frequency=50\nset frequency=400", "its frequency is not"),
        ("edit vsource.source phases=1\nset cktmodel=positive", "one phase stands for all three"),
    ],
)
def test_what_would_change_the_result_is_refused_by_name(text, words, tmp_path):
    with pytest.raises(InputError, match=words):
        read(write_script(tmp_path, text))


@pytest.mark.parametrize("name", ["IEEE13", "IEEE34", "IEEE123", "IEEE8500"])
@pytest.mark.parametrize("load", [0.3, 1, 1.3])
def test_an_ieee_feeder(name, load, tmp_path):
    path = tmp_path / "scaled.dss"
    path.write_text(f'redirect "{feeders.feeder(getattr(feeders, name))}"\nset loadmult={load}\n')
    assert_agrees_with_opendss(read(path), path)
