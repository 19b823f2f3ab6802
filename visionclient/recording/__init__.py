"""The trace: its format, its writer, rotation and folding. It only listens to a client."""
