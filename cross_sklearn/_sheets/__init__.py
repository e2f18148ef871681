"""One sheet of cells, whatever file holds it, with a view as runs and a view as series."""
