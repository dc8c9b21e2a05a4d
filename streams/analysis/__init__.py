"""What is worked out from a store: outlook, demand, lives and refits."""
