"""Talks to aircraft: transfers, commands, preflight, one sortie's life and the fleet's loop.
It knows the world only through MAVLink bytes and the event loop's clock."""
