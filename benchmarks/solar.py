"""IEEE 123 with five solar plants, whose inverters' kVA equal their peak kW."""

PLANTS = {"47": 500, "65": 500, "76": 600, "97": 500, "108": 400}  # by bus: kW


def with_solar(master, folder, lines=""):
    """Gives the new master. `lines` come after the plants."""
    plants = "".join(
        f"new pvsystem.pv{bus} bus1={bus} kv=4.16 kva={kw} pmpp={kw} irradiance=0.5 "
        "%cutin=0 %cutout=0\n"
        for bus, kw in PLANTS.items()
    )
    path = folder / "with_solar.dss"
    path.write_text(f'redirect "{master.resolve()}"\n{plants}{lines}\n')
    return path
