"""The paper as printed, and the checks of the clock models against it and by other routes."""
