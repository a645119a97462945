"""What users keep on disk, and the migrations of its older versions."""
