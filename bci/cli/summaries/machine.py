"""The summaries of devices and doctor."""

from bci.cli.summaries.parts import Result, rate_text, table_lines


def _connected(result: Result) -> list[tuple[str, str]]:
    """How to name each stream, amplifier and port that is there, and what it is."""
    rows = []
    for stream in result["streams"]:
        what = (
            f"LSL {stream['type']}, {stream['n_channels']} channels, {rate_text(stream['sfreq'])}, on {stream['host']}"
        )
        rows.append((stream["source"], what))
    rows += [(amplifier["source"], "USB amplifier") for amplifier in result["amplifiers"]]
    for port in result["ports"]:
        name = f"{port['box']}:{port['port']}" if port["box"] else port["port"]
        rows.append((name, port["description"]))
    return rows


def devices_summary(result: Result) -> list[str]:
    """The lines that ``bci devices`` prints."""
    if "impedances" in result:
        return table_lines([(name, f"{ohms / 1000:.1f} kOhm") for name, ohms in result["impedances"].items()], "<>")
    sources = []
    for device in result["devices"]:
        for index, source in enumerate(device["sources"]):
            sources.append((device["title"] if index == 0 else "", source))
    outputs = [(box["title"], box["output"]) for box in result["trigger_outputs"]]
    outputs.append(("LSL markers", "lsl:NAME"))
    return [
        "Connected now:",
        *(table_lines(_connected(result), "<<", "  ") or ["  no LSL stream, amplifier or serial port"]),
        "",
        "Sources (a bare name, such as eego, takes its LSL stream if there is one, or else the device itself):",
        *table_lines(sources, "<<", "  "),
        "",
        "Trigger outputs:",
        *table_lines(outputs, "<<", "  "),
    ]


def _verdict_of(check: Result) -> str:
    if check["ok"]:
        return "ok"
    return "FAILED" if check["required"] else "absent"


def doctor_summary(result: Result) -> list[str]:
    """The lines that ``bci doctor`` prints."""
    lines = []
    group = ""
    width = max(len(check["name"]) for check in result["checks"])
    for check in result["checks"]:
        if check["group"] != group:
            group = check["group"]
            lines.append(f"{group.capitalize()}:")
        lines.append(f"  {_verdict_of(check):6}  {check['name']:{width}}  {check['detail']}")
        if check["fix"]:
            lines.append(f"  {'':{width + 8}}  Fix: {check['fix']}")
    ready = "Recording and decoding will work. What is absent matters only if you need it."
    return [*lines, "", ready if result["ok"] else "Fix what FAILED first."]
