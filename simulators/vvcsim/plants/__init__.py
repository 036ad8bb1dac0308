"""Internal. The physics: pandapower or OpenDSS, never the solver of vvcd."""
