"""What comes back from the field: cluster reports, ferried data and telemetry logs,
and the database that keeps them."""
