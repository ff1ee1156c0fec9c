"""A NetJSON topology as real braid nodes in network namespaces."""
