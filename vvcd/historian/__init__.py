"""Internal. Reads a historian's export, for the study and for calibration."""
