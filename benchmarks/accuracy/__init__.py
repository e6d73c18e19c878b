"""How accurate the estimator is, beside its peers: everything in docs/results.md."""
