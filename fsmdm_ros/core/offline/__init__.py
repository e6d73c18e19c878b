"""The estimator's two halves in one process, for arrays, streams and logs."""
