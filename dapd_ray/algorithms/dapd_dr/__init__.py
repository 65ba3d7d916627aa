"""`dapd-dr`. Read `reference` for the method, and `parameters` for its constants."""
