"""The built-in copter: as much of ArduCopter 4.6 as a sortie touches, its traps included.
Where it differs from the real firmware, it is wrong."""
