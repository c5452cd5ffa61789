"""These packages share no environment. `make packages` names each file, in one of its own."""

collect_ignore_glob = ["test_*.py"]
