"""Findings that say the same of many subjects or files become one."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import replace

from npa.findings.record import REMARK, Finding

_MOST_FILES_APART = 3
_MOST_SUBJECTS_APART = 5


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """Keep each finding once, in its first place."""
    return list({str(finding): finding for finding in findings}.values())


def merged(findings: Iterable[Finding]) -> list[Finding]:
    """Join equal findings about several subjects, and those about many files that differ only in their numbers."""
    alike: dict[Hashable, list[Finding]] = defaultdict(list)
    for finding in across_subjects(findings):
        alike[_without_numbers(finding)].append(finding)
    result = []
    for own in alike.values():
        files = list(dict.fromkeys(file for finding in own for file in finding.files))
        if len(files) > _MOST_FILES_APART:
            result.append(replace(own[0], files=files))
        else:
            result.extend(own)
    return result


def summed_up(findings: Iterable[Finding], stored: str) -> list[str]:
    """Give a line for each finding, but one for all of a kind that holds for many subjects. `stored` has the list."""
    by_kind: dict[str, list[Finding]] = defaultdict(list)
    for finding in findings:
        personal = finding.subjects and finding.kind != REMARK
        by_kind[finding.kind if personal else str(finding)].append(finding)
    lines: list[str] = []
    for own in by_kind.values():
        subjects = {subject for finding in own for subject in finding.subjects}
        if len(subjects) <= _MOST_SUBJECTS_APART:
            lines += map(str, own)
            continue
        first = own[0].about(own[0].subjects[0])
        lines.append(f"{first} Likewise in {len(subjects) - 1} more subjects, which {stored} lists.")
    return lines


def across_subjects(findings: Iterable[Finding]) -> list[Finding]:
    """Give each finding once, with all the subjects that it holds for."""
    joined: dict[Hashable, Finding] = {}
    for finding in findings:
        key = finding.text, tuple(finding.files)
        earlier = joined.get(key, finding)
        subjects = list(dict.fromkeys([*earlier.subjects, *finding.subjects]))
        joined[key] = replace(earlier, subjects=subjects)
    return list(joined.values())


def _without_numbers(finding: Finding) -> Hashable:
    if finding.subjects or not finding.files:
        return str(finding)
    words = [repr(value) for value in finding.figures.values() if not isinstance(value, int | float)]
    return finding.kind, *words
