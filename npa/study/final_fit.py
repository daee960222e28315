"""From a finished run to a decoder that is trained on everybody, with a cross-validated score for each level."""

from collections.abc import Sequence
from dataclasses import replace

from npa.config.run import Run
from npa.findings.raising import collect_findings
from npa.fitted.decoder import Decoder
from npa.machine.arithmetic import repeatable
from npa.machine.devices import own_generators
from npa.machine.terminal import Progress
from npa.recordings.source import Source
from npa.study.fitting import fit_everybody
from npa.study.loader import inputs_of, provenance_of, score_of
from npa.study.plan import prepare_run, resolve_settings
from npa.study.stored import StoredRun


@own_generators()
def fit_decoder(stored: StoredRun, run: Run, sources: Sequence[Source], progress: Progress) -> Decoder:
    results = stored.folder.results()
    with collect_findings():
        run, sources = resolve_settings(run, sources, progress)
        study, _ = prepare_run(run, progress, sources)
    with repeatable(study.signal.device):
        pipeline = replace(fit_everybody(run, study), score=score_of(results["summary"]))
    provenance = provenance_of(results, run, study.design.subjects)
    adapt = "none" if run.adapt == "none" else None
    return Decoder(inputs_of(results, run), {run.adapt: pipeline}, provenance, adapt, None, stored.function)
