"""The summaries of sessions: demo, init, run, monitor, assess and ask."""

from bci.assessment.statements import verdict_headline
from bci.cli.summaries.parts import Result, path_lines, sample_count_lines, score_lines, title_of, trials_text


def demo_summary(result: Result) -> list[str]:
    """The lines that ``bci demo`` prints."""
    trials = trials_text(result["n_trials"], simulated=result["simulated"], feedback=True)
    return score_lines(trials, result) + path_lines(result, "recording", "model", "trials")


def init_summary(result: Result) -> list[str]:
    """The lines that ``bci init`` prints."""
    if result["settings"]:
        return [f"Written: {result['settings']}"]
    return result["text"].splitlines()


def run_summary(result: Result) -> list[str]:
    """The lines that ``bci run`` prints."""
    completed = trials_text(result["n_completed"], simulated=result["simulated"])
    interrupted = f", {result['n_interrupted']} interrupted" if result["n_interrupted"] else ""
    lines = [*path_lines(result, "participant"), f"{completed} completed{interrupted}; seed {result['seed']}"]
    if result["held_out"]:
        lines += score_lines("Held out while training", result["held_out"])
    lines += demo_summary(result)
    lines += [f"Earlier part: {path}" for path in result["recordings"][:-1]]
    if result["resume"]:
        lines.append(f"To carry on: {result['resume']}")
    return lines


def monitor_summary(result: Result) -> list[str]:
    """The lines that ``bci monitor`` prints."""
    return [result["verdict"], *sample_count_lines(result)]


def assess_summary(result: Result) -> list[str]:
    """The lines that ``bci assess`` prints."""
    headline = verdict_headline(result)
    lines = ["The participant is simulated."] if result["simulated"] else []
    lines += [*path_lines(result, "participant"), f"Command following: {headline[0].lower()}{headline[1:]}"]
    best = result["best"]
    if best:
        rhythms = "'s slow rhythms" if best["is_slow"] else ""
        lines.append(
            f"Best window: {title_of(best['modality'])}{rhythms} from {best['start']:g} to {best['end']:g} s, "
            f"AUC {best['auc']:.2f} in {best['n_trials']} trials, where {best['auc_needed']:.2f} is needed"
        )
    lines += [*result["reasons"], result["meaning"], result["disclaimer"]]
    return lines + path_lines(result, "recording", "report")


def answer_line(question: Result, details: str) -> str:
    """A question with its answer and status, and the ``details`` in brackets."""
    return f"{question['question']}  {question['answer'].upper()} ({details}). {question['remark']}"


def ask_summary(result: Result) -> list[str]:
    """The lines that ``bci ask`` prints."""
    lines = ["The patient is simulated."] if result["simulated"] else []
    lines += path_lines(result, "participant")
    for assessment in result["assessments"]:
        carried = f", carried over from {assessment['day']}" if assessment["carried_from"] else ""
        lines.append(f"Command following{carried}: {verdict_headline(assessment)}")
    for question in result["questions"]:
        details = f"{question['n_windows']} windows"
        if question["times_asked"] > 1:
            details += f"; asked {question['times_asked']} times"
        if question["override"]:
            details += "; by override"
        lines.append(answer_line(question, details))
    return [*lines, result["disclaimer"], *path_lines(result, "recording", "report", "history")]
