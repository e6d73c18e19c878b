"""Pictures, maps and the HTML report."""
