"""Reads pandapower `.json` files, as `pandapower.runpp` understands them."""
