"""What every room uses: type names, and importing at first use."""
