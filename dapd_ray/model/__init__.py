"""The network, its costs and commodities, its lowering to lanes and nodes, and the certificate."""
