"""What flight costs and what a battery holds. Values go in and values come out: no clock, no port.
The planner, the dispatcher, the ground's watch and the payload all ask it."""
