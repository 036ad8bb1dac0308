"""A small unbalanced OpenDSS feeder, for tests to add one element to."""

HEAD = """\
clear
new circuit.small basekv=69 pu=1.02 angle=15 mvasc3=900 mvasc1=800
new transformer.sub buses=[sourcebus a] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] xhl=7
new linecode.pole nphases=3 units=km rmatrix=[.3|.1 .32|.09 .1 .31] xmatrix=[.7|.3 .68|.25 .28 .7]
new line.ab bus1=a bus2=b linecode=pole length=2
new line.bc bus1=b bus2=c linecode=pole length=3
new load.b1 bus1=b.1 phases=1 kv=7.2 kw=600 kvar=200
new load.c bus1=c kv=12.47 kw=1500 kvar=600
"""
BASES = "set voltagebases=[69 12.47 4.16 .48 .208]\ncalcvoltagebases\n"


def write_script(folder, additions="", ending=""):
    path = folder / "master.dss"
    path.write_text(f"{HEAD}{additions}\n{BASES}{ending}\n")
    return path
