"""What users pass, read into checked numbers and arrays. This is the public door, so any type may arrive."""
