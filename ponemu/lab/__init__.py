"""Work on laboratory files: reading captures, analysing them and writing waveforms."""
