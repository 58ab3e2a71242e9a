"""A hardware-in-the-loop test bench for state estimation of hybrid AC/HVDC grids."""
