"""The summaries of the commands that make, replay, analyse or convert recordings."""

from bci.cli.summaries.parts import Result, clock_fit_lines, decision_lines, path_lines, sample_count_lines
from bci.cli.summaries.sessions import answer_line


def analyze_summary(result: Result) -> list[str]:
    """The lines that ``bci analyze`` prints."""
    lines = ["The signals are simulated."] if result["simulated"] else []
    lines.append(result["grouping"])
    lines += [f"{line}." for line in result["summary"]]
    lines += path_lines(result, "report")
    return lines + [f"Table: {path}" for path in result["tables"].values()]


def replay_summary(result: Result) -> list[str]:
    """The lines that ``bci replay`` prints."""
    lines = decision_lines(result)
    lines += [answer_line(question, f"{question['n_windows']} windows") for question in result.get("answers", ())]
    n_mismatches = result["n_mismatches"]
    if n_mismatches is not None:
        lines.append(f"NOT verified: {n_mismatches} mismatches" if n_mismatches else "Verified: 0 mismatches")
        lines.append(f"Largest difference in a probability: {result['largest_difference']:.2g}")
    return lines


def align_summary(result: Result) -> list[str]:
    """The lines that ``bci align`` prints."""
    return clock_fit_lines(result) + path_lines(result, "participant", "recording")


def record_summary(result: Result) -> list[str]:
    """The lines that ``bci record`` prints."""
    return sample_count_lines(result) + align_summary(result)


def decode_summary(result: Result) -> list[str]:
    """The lines that ``bci decode`` prints."""
    return decision_lines(result) + record_summary(result)


def export_summary(result: Result) -> list[str]:
    """The lines that ``bci export`` prints."""
    return [f"Written: {path}" for path in result["files"]]
