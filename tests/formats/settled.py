"""What is read as it settles in its engine, to add to the small feeder and the small net."""

import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from tests.formats.nets import BUSBAR, END, MIDDLE, add_line, change

MOTOR = "new indmach012.m bus1=c kv=12.47 kva=500 "
PLANT = "bus1=c kv=12.47 kva=900 "
UPFC = """\
new xycurve.loss npts=3 xarray=[.9 1 1.1] yarray=[1.01 1.008 1.01]
new transformer.t phases=1 buses=[c.1 u.1] kvs=[7.2 .277] kvas=[50 50]
new upfc.u phases=1 bus1=u.1 bus2=w.1 refkv=.28 mode=1 losscurve=loss tol1=.001 xs=.02
new upfccontrol.u
new load.w phases=1 bus1=w.1 kv=.277 kw=10"""

# What to add, and what the warnings name.
OPENDSS = {
    "motor": (MOTOR + "kw=400 conn=delta", ["indmach012.m"]),
    "induction generator": (MOTOR + "kw=-300 conn=wye", ["indmach012.m"]),
    "motor on a floating bus": (
        "new transformer.t buses=[c d] kvs=[12.47 .48] kvas=[500 500] conns=[delta delta]\n"
        + MOTOR
        + "bus1=d kv=.48 kva=200 kw=150 conn=delta",
        ["indmach012.m"],
    ),
    "current source": ("new isource.i bus1=c amps=9 angle=-20", ["isource.i"]),
    "current source on one phase": ("new isource.i bus1=c.2 phases=1 amps=9", ["isource.i"]),
    "current source in series": ("new isource.i bus1=c bus2=b amps=9", ["isource.i"]),
    "controlled current source": (
        "new vccs.v bus1=c phases=3 prated=500000 vrated=12470 ppct=80",
        ["vccs.v"],
    ),
    "UPFC": (UPFC, ["upfc.u"]),
    "generator that holds its voltage": (
        f"new generator.g {PLANT} kw=500 model=3 vpu=.99 maxkvar=700 minkvar=-700",
        ["generator.g"],
    ),
    "balanced generator": (
        f"new generator.g {PLANT} kw=500 model=7 conn=delta balanced=yes",
        ["generator.g"],
    ),
    "balanced storage": (f"new storage.s {PLANT} kwrated=500 kw=400 balanced=yes", ["storage.s"]),
    "load of model 6 below vlowpu": (
        "new load.x bus1=c kv=30 kw=300 kvar=200 model=6",
        ["load.x"],
    ),
    "growth shape": (
        "new growthshape.g npts=2 year=[1 2] mult=[1.2 1.2]\nedit load.c growth=g\nset year=2",
        [],
    ),
    "loads as admittances": (
        f"new generator.g {PLANT} kw=500\nset loadmodel=admittance",
        ["LoadModel=Admittance"],
    ),
    "fault": ("new fault.f bus1=c.1 r=900", ["fault.f"]),
    "fault between phases": ("new fault.f bus1=c.1 bus2=c.2 r=900", ["fault.f"]),
    "later fault": ("new fault.f bus1=c phases=3 ontime=.2 temporary=yes", []),
    "source in series": (
        "new vsource.v bus1=d bus2=c basekv=.3 r1=.01 x1=.1 r0=.01 x0=.1\n"
        "new load.d bus1=d kv=12.47 kw=300",
        [],
    ),
    "source earthed through a resistor": (
        "new vsource.v bus1=c bus2=c.4.4.4 basekv=12.47 angle=-16 mvasc3=50 mvasc1=50\n"
        "new reactor.earth phases=1 bus1=c.4 r=5 x=0",
        [],
    ),
    "source of harmonics": (
        "new vsource.v bus1=c basekv=12.47 frequency=300 mvasc3=1 mvasc1=1",
        ["vsource.v"],
    ),
    "GIC elements": (
        "new gicsource.bc volts=100\nnew gicline.g bus1=b bus2=c r=90 volts=100\n"
        "new gictransformer.g bush=b busnh=b.0.0.0 r1=2000 type=gsu",
        [],
    ),
}


def with_options(**options):
    def add(net):
        limits = {"min_q_mvar": -0.1, "max_q_mvar": 0.2, "max_p_mw": 0.8}
        pp.create_gen(net, END, 1, 1.03, scaling=0.9, slack_weight=0.5, **limits)
        pp.create_sgen(net, MIDDLE, 1, 0.5, scaling=0.5, **limits)
        pp.set_user_pf_options(net, **options)

    return add


def capability_curve(net):
    points = {"p_mw": [0.0, 2.0], "q_min_mvar": [-0.4, -0.1], "q_max_mvar": [0.4, 0.1]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    pp.create_gen(
        net, END, 1, 1.03, id_q_capability_characteristic=0, curve_style="straightLineYValues"
    )
    create_q_capability_characteristics_object(net)
    pp.set_user_pf_options(net, enforce_q_lims=True)


def warm_lines(option):
    def add(net):
        weather = {"air_temperature_degree_celsius": 35, "r_theta_kelvin_per_mw": 900.0}
        cells = {"temperature_degree_celsius": 70, "alpha": 0.004, "tdpf": True, **weather}
        net.line = net.line.assign(conductor_outer_diameter_m=0.02, **cells)
        pp.set_user_pf_options(net, **{option: True})

    return add


def series_compensator(net):
    beyond = pp.create_bus(net, 20)
    add_line(net, beyond, END)
    pp.create_tcsc(net, BUSBAR, beyond, 1, -10, -1, 160, controllable=False)


def dc_link(net):
    ends = [pp.create_bus_dc(net, 30) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *ends, 5, 0.1, 1)
    at_busbar = {"control_mode_ac": "q_mvar", "control_value_ac": 0.3}
    at_busbar |= {"control_mode_dc": "vm_pu", "control_value_dc": 1}
    at_end = {"control_mode_ac": "vm_pu", "control_value_ac": 0.99}
    at_end |= {"control_mode_dc": "p_mw", "control_value_dc": 1}
    pp.create_vsc(net, BUSBAR, ends[0], 0.1, 2, 0.1, **at_busbar)
    pp.create_vsc(net, END, ends[1], 0.1, 2, 0.1, **at_end)


def unshifted(add):
    """pandapower solves these only from a flat start."""

    def add_without_shift(net):
        change(net.trafo, 0, shift_degree=0)
        change(net.ext_grid, 0, va_degree=0)
        add(net)

    return add_without_shift


PANDAPOWER = {
    "svc": (unshifted(lambda net: pp.create_svc(net, END, 20, -200, 0.99, 140)), ["svc.0"]),
    "fixed svc": (
        unshifted(lambda net: pp.create_svc(net, END, 20, -200, 1, 150, controllable=False)),
        ["svc.0"],
    ),
    "ssc": (unshifted(lambda net: pp.create_ssc(net, END, 0, 5, 0.99)), ["ssc.0"]),
    "tcsc": (unshifted(series_compensator), ["tcsc.0"]),
    "dcline": (
        lambda net: pp.create_dcline(net, MIDDLE, END, 1, 1, 0.01, 0.99, 0.99),
        ["dcline.0"],
    ),
    "vsc": (unshifted(dc_link), ["vsc.0", "vsc.1"]),
    "Q limits": (with_options(enforce_q_lims=True), ["gen.0", "enforce_q_lims"]),
    "capability curve": (capability_curve, ["gen.0", "enforce_q_lims"]),
    "P limits": (with_options(enforce_p_lims=True), ["enforce_p_lims"]),
    "distributed slack": (with_options(distributed_slack=True), ["distributed_slack"]),
    "warm lines": (warm_lines("consider_line_temperature"), ["consider_line_temperature"]),
    "lines that warm": (warm_lines("tdpf"), ["tdpf"]),
}
