"""Reads MATPOWER `.m` cases, without executing them."""
