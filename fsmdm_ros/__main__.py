"""`python -m fsmdm_ros` is the `fsmdm` command."""

from fsmdm_ros.cli.main import main

raise SystemExit(main())
