"""The `fsmdm` profile beside its peers, and beside itself with one addition off."""
