"""Each format has a module with `read(source, log)`, and `navfilter.io.registry` chooses among them."""
