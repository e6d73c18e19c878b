"""From flags, launch arguments and parameter files to running nodes."""
