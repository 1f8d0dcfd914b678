"""Plants to copy from, one a file. Each has `make(**options)`, which gives its environment. See docs/gallery.md."""
