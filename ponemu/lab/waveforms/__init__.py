"""The papers' transmit waveforms, for an arbitrary waveform generator."""
