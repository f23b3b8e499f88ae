"""Drives vehicles through a day under each policy, and measures what drivers got.

Start at `comparison`, which runs the days. The other modules are, in the order of use:

    inputs                    the scenario and the time to replay, from a folder
    day, demand, routes       which events are active when, who sets out, and what they pass
    planning, fewest          mbmap's policies, and how few devices they need
    rules, posts, distances   the agencies' policies
    sumo, live                SUMO and two real fleets, in place of `demand` and `planning`
    drivers                   what drivers got under one policy
    curves                    benefit against readings
    results, report, charts
"""
