"""`design --place`: the scalp that is free, the search over it, and the cap that comes of that."""
