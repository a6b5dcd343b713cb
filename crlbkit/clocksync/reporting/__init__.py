"""What a report on the link shows beyond a report on any model."""
