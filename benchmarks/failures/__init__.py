"""Makes things fail around `hil run`, for real, and judges what it does then."""
