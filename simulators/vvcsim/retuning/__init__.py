"""The study's rival: the best fixed settings of the devices' own controls."""
