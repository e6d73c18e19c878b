"""The estimator's two halves on a network that loses, delays and repeats messages."""
