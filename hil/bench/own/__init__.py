"""A lab's own estimator, run in a process of its own so that nothing it does can end or hold up a run."""
