"""What the coordinator makes of all detectors together: queues, travel times and volumes."""
