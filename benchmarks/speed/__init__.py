"""The speed table, beside a bare echo."""
