"""What every layer uses: array types, argument checks, data frames and the host process."""
