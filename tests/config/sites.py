"""Sites on the tutorial's two models, which are read only once."""

import functools
import shutil
from pathlib import Path

import opendssdirect

from vvcd.formats.reading import read_network

MODELS = Path(__file__).parents[2] / "docs" / "models"
TOWN, RURAL = "town.json", "rural.dss"
HEADER = "element,quantity,node_id,terminal,phase,unit,scale,offset\n"
POINTS = (
    HEADER
    + "trafo.0,position,ns=2;s=Tap\n"
    + "trafo.0,command,ns=2;s=TapSet\n"
    + "bus.1,voltage,ns=2;s=Busbar\n"
)


@functools.cache
def model(name):
    return read_network(MODELS / name)


def read_once(path):
    return model(path.name) if path.name in (TOWN, RURAL) else read_network(path)


def rural_in_opendss():
    """With its regulators settled, and then frozen."""
    dss = opendssdirect.NewContext()
    dss.Text.Commands((MODELS / RURAL).read_text() + "Set controlmode=off")
    return dss


def write_site(folder, tables="", points=POINTS, network=TOWN, top=""):
    shutil.copy(MODELS / network, folder)
    (folder / "points.csv").write_text(points, encoding="utf-8")
    opcua = "" if "[opcua]" in tables else '[opcua]\nendpoint = "opc.tcp://127.0.0.1:4840"\n'
    text = f'network = "{network}"\npoints = "points.csv"\n{top}\n{opcua}{tables}'
    (folder / "site.toml").write_text(text, encoding="utf-8")
    return folder / "site.toml"
