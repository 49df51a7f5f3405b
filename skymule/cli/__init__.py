"""The `skymule` command: one short module for each subcommand.
Each imports its heavy libraries when it runs, so that the others start quickly."""
