"""Internal. From trusted readings to the state of the network."""
