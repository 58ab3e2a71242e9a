"""Be devices: clocks, sensor chains, PMUs and DC front ends that speak the real wire formats."""
