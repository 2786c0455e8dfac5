"""Which columns of a table hold the vector and the ids, whatever the format."""
