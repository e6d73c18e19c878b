"""What the visualizer and the monitor keep and draw."""
