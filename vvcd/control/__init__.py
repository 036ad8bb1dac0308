"""Internal. Process image, screening, guards, sequencing and the cycle. No I/O and no clock."""
