"""One adapter for each kind of object that holds data: it opens the object, and rebuilds it."""
