"""report.html: collected while a run goes, and drawn from its folder alone."""
