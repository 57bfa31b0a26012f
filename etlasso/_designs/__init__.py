"""Products with X, and a few of its columns, from any storage. No loss or lambda is known here."""
