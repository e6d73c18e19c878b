"""The robot's own pose, from the tags that it carries."""
