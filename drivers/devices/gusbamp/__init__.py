"""g.tec's g.USBamp."""
