"""Reads a historian's export, and estimates the loads from it."""
