"""The estimator and its protocol. NumPy only: no ROS, clock, thread or file."""
