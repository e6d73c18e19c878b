"""Simulated sites, tags and radios."""
