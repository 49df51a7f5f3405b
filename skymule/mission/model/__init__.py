"""What a plan assumes: the barometer's error, the length of a stay, and the firmware's returns."""
