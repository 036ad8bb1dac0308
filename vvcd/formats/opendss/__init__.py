"""Reads OpenDSS scripts, through the OpenDSS engine."""
