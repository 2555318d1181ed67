"""Running scenarios: the session, the nodes' hosting, and the processes of a run."""
