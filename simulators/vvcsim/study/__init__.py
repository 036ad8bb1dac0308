"""Days in simulated time: vvcd against local control and against an ideal controller."""
