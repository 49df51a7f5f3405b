"""The live page and report.html. One set of views serves a plan, a run and a replay:
each is a chronicle of notes, plus a way to tell where the aircraft are."""
