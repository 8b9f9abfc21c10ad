"""What every layer needs: errors, files, settings and progress."""
