"""Finding ONUs that want to join, up to a confirmed serial number and alignment."""
