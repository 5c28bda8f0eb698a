"""Filing a session: its folder, its participant, and carrying on after it was cut short."""
