"""Internal. The day study: vvcd against local control and an ideal controller."""
