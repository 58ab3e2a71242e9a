"""Pages that show a run, two runs or a sweep: data made here, drawn by the scripts in `static`."""
