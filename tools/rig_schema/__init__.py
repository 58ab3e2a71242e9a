"""Makes the rig file's JSON Schema, which `hil schema` prints, from the models and the manual."""
