"""The `fsmdm` command, one module a subcommand."""
