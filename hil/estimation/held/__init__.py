"""The fast way through a linear problem: its factor in complex numbers, held from frame to frame."""
