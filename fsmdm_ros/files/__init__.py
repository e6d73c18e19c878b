"""Anchors, logs, tracks and configs, as people save them."""
