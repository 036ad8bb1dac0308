"""Internal. Elements, devices and topology, for one and three phases alike."""
