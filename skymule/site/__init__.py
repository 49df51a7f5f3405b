"""What is out there: the site file, geodesy, terrain and no-fly zones.
Nothing here knows about missions or MAVLink."""
