"""Radios with no ROS driver: what they print, on a serial port or in a saved log."""
