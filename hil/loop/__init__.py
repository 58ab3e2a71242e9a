"""Time in the bench: instants, alignment, deadlines and alarms. It sees neither the truth nor the faults."""
