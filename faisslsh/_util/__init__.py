"""What every package needs: checks, rows, threads, memory and the lock."""
