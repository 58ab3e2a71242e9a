"""What a set of measurements can observe and detect, worked out before any is taken."""
