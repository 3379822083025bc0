"""The benchmark suite: fixed instances with frozen reference fronts."""
