"""Reading users' files: tables of numbers, and lines on the globe. docs/files.md describes them."""
