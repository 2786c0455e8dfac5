"""Fast binary hashing for faiss."""
