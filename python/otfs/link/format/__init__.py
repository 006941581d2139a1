"""What both ends of a link agree on: the profile, the packet, its coding and the burst."""
