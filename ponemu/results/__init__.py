"""What a run leaves behind: its trace of events, its scores, and the files that hold them."""
