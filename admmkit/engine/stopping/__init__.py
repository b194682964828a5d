"""When a solve is done: the point that it stands for, a bound on the optimum, and the rule."""
