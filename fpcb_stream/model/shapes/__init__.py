"""Band methods: each turns replicates of a curve into a lower and an upper edge."""
