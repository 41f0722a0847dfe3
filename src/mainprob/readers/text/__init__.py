"""What every reader needs: encodings, numbers with units, sheets and YAML."""
