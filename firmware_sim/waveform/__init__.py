"""Three-phase waveforms, and the PMU firmware that turns their samples back into phasors."""
