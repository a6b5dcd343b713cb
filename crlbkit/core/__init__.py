"""What every stage needs: errors, units, files and tables."""
