"""From what detectors measure to events: the parts that agents and coordinators share.

A detector is a device's own sensor, or one of an agency's that the coordinator hears. Each has a
SpeedWatch, wherever its counts arrive. A device then reports only a Sighting: slow or free, a
speed, and which of its switches are on. Whoever receives that makes the event and its words from
the folder, so no device can put a text on another.

Sensed events are the records of one more feed. So they reach only the devices on their roads, and
operators end, ban and approve them as they do a feed's. Each ends within minutes unless it is
renewed, so none outlives the box that sensed it.
"""
