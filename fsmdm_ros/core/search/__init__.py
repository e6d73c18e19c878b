"""Finding a tag from nothing."""
