"""Skymule: a ground controller for multirotors that recharge remote sensor clusters."""

__version__ = "0.1.0"
