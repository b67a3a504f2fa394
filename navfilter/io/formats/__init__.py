"""A module a format, each with `read(source, log)`. `navfilter.io.registry` chooses among them."""
