"""From a capture of a TFIT to the impairments of both ends."""
