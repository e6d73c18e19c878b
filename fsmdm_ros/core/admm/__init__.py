"""Federated Smoothing ADMM as the paper defines it."""
