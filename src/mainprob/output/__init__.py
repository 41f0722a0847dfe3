"""Where results go: tables of states, listings, files, the terminal and a cluster."""
