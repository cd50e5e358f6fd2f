"""What only the kernel of the router that we run on can tell."""
