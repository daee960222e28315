# What commit 52e7c2a added to the public surface, in the notation of v1/surface.yaml.
calls:
  npa.Data: '* name! root finder options subjects exclude channels subsets types sensor eog sfreq window stride tmin events
    offsets blocks balance fit_range fit_scope reference bad_channels bad_spans detrend reject_uv'
  npa.Data.study_name: resolve *
  npa.EEGDataModule.view: '*'
  npa.Preprocess: '* name filter line_noise blinks artefacts iclabel_classes iclabel_threshold asr_cutoff bad_channels
    prep_criteria prep_bad_time reference baseline drift l_freq h_freq psd fit per_channel aperiodic peaks without time_varying
    varying_window causal calibration learnable colour peak_boost function steps'
  npa.Recording: data! subject! * label events session columns
  npa.compare: directory! reference * controls
  npa.inspect: path_or_raw! * sfreq units types sensor channels variable axes event_file table key label subject manifest
    progress
  npa.predict: result! files! * fold separate sfreq preprocess model trust device balance
  npa.read: path! * sfreq units types sensor preload channels variable axes event_file
  npa.study.run.run_study: run! output_dir! progress on_warnings sources earlier *
  npa.study.predict.predict: run_dir! files! * fold separate sfreq trust device balance
  npa.decoding.settings.Data: '* name! root finder options subjects exclude channels subsets types sensor eog sfreq window
    stride tmin events offsets blocks balance fit_range fit_scope reference bad_channels bad_spans detrend reject_uv'
  npa.decoding.settings.Preprocess: '* name filter line_noise blinks artefacts iclabel_classes iclabel_threshold asr_cutoff
    bad_channels prep_criteria prep_bad_time reference baseline drift l_freq h_freq psd fit per_channel aperiodic peaks
    without time_varying varying_window causal calibration learnable colour peak_boost function steps'
  npa.decoding.settings.Model: '* name! target options optimizer lr weight_decay members weight event_locked by_subject
    combine'
  npa.decoding.settings.Folds: '* name n validation seed gap by train_subjects parts part workers'
  npa.recordings.source.Source: subject! path! session label events reader options sidecars generated processed columns
    triggers delay former_names noise *
  npa.preprocessing.calibration.Calibration: signal! stretches! channels! population measured *
  npa.loading.settings.Folds: '* name n validation seed gap by train_subjects parts part workers'
  npa.comparison.compare.compare: directory! reference *
  npa.decoding.models.braindecode.Braindecode: n_chans! n_times! n_outputs! sfreq! chs_info! architecture weights freeze
    rate units scaled digest *
  npa.decoding.models.subjects.SubjectWaveform: n_chans! n_times! n_outputs! sfreq! step C *
  npa.decoding.models.flicker.CCA: n_chans! n_times! n_outputs! sfreq! classes frequencies harmonics C *
  npa.decoding.models.flicker.FineSpectrum: n_chans! n_times! n_outputs! sfreq! band whiten C standardise *
  npa.decoding.models.subjects.SubjectTangentSpace: n_chans! n_times! n_outputs! sfreq! bands shrinkage C *
  npa.preprocessing.step.Calibrated: '*'
  npa.preprocessing.steps.scaling.InUnits: '* volts!'
  npa.preprocessing.steps.cleaners.asr.Reconstruct: '* cutoff!'
  npa.preprocessing.steps.cleaners.iclabel.RemoveComponents: '* classes! threshold!'
  npa.preprocessing.steps.cleaners.prep.InterpolateNoisy: '* criteria! bad_time!'
  npa.preprocessing.steps.cleaners.repair.RepairChannels: '* '
  npa.preprocessing.steps.reference.Rereference: '* to!'
  npa.preprocessing.steps.stma.AlignCrossSpectra: '* '
attributes:
- npa.Data.module
- npa.EEGDataModule.signal
- npa.EEGDataModule.windows
- npa.EEGDataModule.prepared
- npa.Preprocess.function_name
- npa.Preprocess.equalises
- npa.Preprocess.personal
- npa.api.results.Result.people
- npa.api.results.Comparison.effects
flags:
  npa compare: --controls --data-root --trust
  npa predict: --balance
  npa simulate: --design
  npa inspect: --table --key --label --subject --channels --variable --axes --event-file --all
keys:
- data.balance
- preprocess.artefacts
- preprocess.iclabel_classes
- preprocess.iclabel_threshold
- preprocess.asr_cutoff
- preprocess.bad_channels
- preprocess.prep_criteria
- preprocess.prep_bad_time
- preprocess.reference
- preprocess.baseline
- model.by_subject
- model.combine
- folds.by
- folds.train_subjects
choices:
  folds: site
  model: braindecode cca spectrum subject_tangent subject_waveform
  preprocess: asr iclabel stma
  experiment: multiverse
keys of a choice:
  model=braindecode: architecture weights freeze rate units
  model=cca: frequencies harmonics
  model=spectrum: band whiten C
  model=subject_tangent: bands shrinkage C
  model=subject_waveform: step C
