"""The loops that run at the hardware's speed. They know nothing of statistics."""
