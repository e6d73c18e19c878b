"""What radios send: presets, field paths and bags."""
