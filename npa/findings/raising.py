"""Findings travel as warnings, so that a caller in Python sees them and a run can collect them."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from npa.errors import NpaWarning
from npa.findings.merging import distinct
from npa.findings.record import Finding, as_finding
from npa.findings.wording import worded


def warn_of(kind: str, **figures: Any) -> None:
    """Raise a finding of that `kind`, whose wording says which `figures` it needs."""
    warnings.warn(_as_warning(worded(kind, **figures)), stacklevel=3)


def pass_on(findings: Iterable[Finding | str]) -> None:
    """Raise findings that were made, collected or stored elsewhere."""
    for finding in findings:
        warnings.warn(_as_warning(as_finding(finding)), stacklevel=3)


@contextmanager
def collect_findings(also: type[Warning] = NpaWarning) -> Iterator[list[Finding]]:
    """Hold back all warnings. On exit the list has npa's findings, once each.

    A library's warnings of the class `also` count too, by their first line.
    """
    findings: list[Finding] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", NpaWarning)
        warnings.simplefilter("always", also)
        try:
            yield findings
        finally:
            wanted = [each.message for each in caught if isinstance(each.message, NpaWarning | also)]
            findings.extend(distinct(map(_finding_in, wanted)))


def _as_warning(finding: Finding) -> NpaWarning:
    warning = NpaWarning(str(finding))
    warning.finding = finding
    return warning


def _finding_in(warning: Warning) -> Finding:
    if isinstance(warning, NpaWarning):
        return warning.finding or as_finding(str(warning))
    first_line = str(warning).strip().partition("\n")[0]
    return worded("library_warning", category=type(warning).__name__, line=first_line)
