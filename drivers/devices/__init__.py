"""The devices that can be named as a source. A driver is imported only when its device is used."""
