"""Tables as people save them: files → sheets → their roles → a network."""
