"""Many virtual runs of one rig, over ranges of its keys and over seeds."""
