"""Reading measured records from files."""
