"""Files of text: CSV, JSON and word vectors."""
