"""Internal. Factorisation, compensation, current injection and sensitivities."""
