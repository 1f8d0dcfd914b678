"""From the forms in which users write bounds and constraints to the one that a problem keeps."""
