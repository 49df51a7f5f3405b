"""Simulated worlds: real ArduCopter or the built-in copter, with radios, clusters and pads.
The controller meets them only as MAVLink bytes and a clock."""
