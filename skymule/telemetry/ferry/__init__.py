"""Carries each cluster's stream of bytes from its sink, by aircraft, to a file at home.
Both hops speak one protocol (docs/cluster-protocol.md). Nothing here loads numpy or the planner."""
