"""The fault table on real DDS, across hosts that are network namespaces."""
