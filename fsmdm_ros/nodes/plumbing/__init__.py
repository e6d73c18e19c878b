"""What the nodes share: parameters, timers, transforms and the wire format."""
