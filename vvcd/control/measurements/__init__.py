"""Internal. From the process image to readings that can be trusted."""
