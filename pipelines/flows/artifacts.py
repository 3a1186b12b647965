"""The name and the page that each run leaves in Prefect. What comes from files is shown only as text."""

from collections.abc import Mapping, Sequence

from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.runtime import flow_run

from ..sources.outcomes import IngestReport, Outcome
from .configured import without_passwords

_MOST_LINES = 200
_LONGEST_LINE = 2000


def one_line(text: str) -> str:
    """With line breaks and other control characters spelt out."""
    spelt = (letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text[:_LONGEST_LINE])
    return without_passwords("".join(spelt))


def page(title: str, counts: Mapping[str, int], sections: Mapping[str, Sequence[str]]) -> str:
    """Markdown. The title, the counts' names and the headings are ours; the sections' lines may be anything."""
    parts = [f"# {title}"]
    if counts:
        table = (list(counts), ["---:"] * len(counts), [f"{count:,}" for count in counts.values()])
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in table))
    for heading, lines in sections.items():
        if lines:
            # An indented block is literal, and has no fence that its content could close.
            parts += [f"## {heading}", "\n".join(f"    {one_line(line)}" for line in lines[:_MOST_LINES])]
        if len(lines) > _MOST_LINES:
            parts.append(f"And {len(lines) - _MOST_LINES:,} more.")
    return "\n\n".join(parts) + "\n"


def publish(key: str, title: str, counts: Mapping[str, int], sections: Mapping[str, Sequence[str]]) -> None:
    """Leave a page on the current run. A key has lower-case letters, digits and dashes."""
    create_markdown_artifact(page(title, counts, sections), key=key, description=title)


def name_run(work: Mapping[str, int], otherwise: str = "idle") -> None:
    """Name and tag the current run by what it did, so that Prefect's list tells the idle ones from the rest."""
    done = ", ".join(f"{count:,} {what}" for what, count in work.items() if count)
    tags = [*flow_run.tags, "worked" if done else otherwise]
    with get_client(sync_client=True) as client:
        client.update_flow_run(flow_run.id, name=done or otherwise, tags=tags)


def ingest_work(report: IngestReport) -> dict[str, int]:
    rejected = sum(not outcome.known for outcome in report.rejected)
    return {"loaded": report.counts()["loaded"], "replaced": len(report.replacements), "rejected": rejected}


def explained(outcome: Outcome) -> str:
    return f"{outcome.path}: {outcome.message}"


def ingest_sections(report: IngestReport) -> dict[str, list[str]]:
    rejected = report.rejected
    return {
        "Replaced": [str(replacement) for replacement in report.replacements],
        "Rejected": [explained(outcome) for outcome in rejected if not outcome.known],
        "Rejected before, and not changed since": [explained(outcome) for outcome in rejected if outcome.known],
        "Warnings": [explained(outcome) for outcome in report.outcomes if outcome.warn],
    }
