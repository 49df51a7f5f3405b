"""Waiting on the ground at a cluster, until the wind drops or the GPS is back, and then flying
home. Only `from_the_ground.py` is the controller's alone: the payload shares the rest."""
