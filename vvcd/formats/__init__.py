"""Internal. Readers for pandapower, OpenDSS and MATPOWER models."""
