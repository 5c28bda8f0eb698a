"""From connected sources through the engine to the recorder."""
