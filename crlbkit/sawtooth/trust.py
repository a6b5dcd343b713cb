def doubts(*a): return []
