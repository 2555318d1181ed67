"""Signal processing on arrays, and the vocabulary that nodes and plant share."""
