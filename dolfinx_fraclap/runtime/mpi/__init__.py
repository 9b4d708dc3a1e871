"""Working as one over the ranks of a communicator, and sending arrays between them."""
