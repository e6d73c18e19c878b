"""Following a tag: the `robust` profile."""
