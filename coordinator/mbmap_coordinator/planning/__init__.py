"""When to plan, the plan itself, and the rounds that bring it to the devices."""
