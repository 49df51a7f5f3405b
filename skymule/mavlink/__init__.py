"""MAVLink as bytes and messages: framing, mission items, and serial, UDP and TCP links.
Nothing here knows about sites or sorties."""
