"""`python -m skymule` is the `skymule` command."""

from skymule.cli.main import main

main()
