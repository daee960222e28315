# What commit d26a511 added to the public surface, in the notation of v1/surface.yaml.
calls:
  npa.Amplifier.from_signal: x! sfreq! design * method per_channel ch_names multipliers aperiodic without freq_range mode
    peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared plausible
  npa.Amplifier.from_spectra: freqs! power! sfreq! design * per_channel ch_names multipliers aperiodic without freq_range
    mode peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared plausible
  npa.Amplifier.stream: refresh memory drift *
  npa.Data: '* name! root finder options subjects exclude channels subsets types sensor eog sfreq window stride tmin events
    offsets blocks fit_range fit_scope reference bad_channels bad_spans detrend reject_uv'
  npa.EEGDataModule: data! preprocess training * align adapt early_against_late cache sources layout chains progress workers
  npa.EEGDataModule.swap_classes: seed! folds! *
  npa.EEGDataModule.adopt: population! *
  npa.EEGDataModule.move_to: device! share *
  npa.EEGDataModule.split_within: settings! *
  npa.EEGDataModule.training_rows: '*'
  npa.EEGDataModule.test_rows: fold! *
  npa.EEGDataModule.samples: rows! *
  npa.EEGDataModule.calibrating: groups! *
  npa.Preprocess: '* name filter line_noise blinks drift l_freq h_freq psd fit per_channel aperiodic peaks without time_varying
    varying_window causal calibration learnable colour peak_boost function steps'
  npa.Recording: data! subject! * label events session
  npa.SpatialAmplifier: gains! sfreq! *
  npa.SpatialAmplifier.from_signal: x! sfreq! * freq_range colour peak_boost
  npa.SpatialAmplifier.from_spectra: spectra! sfreq! * freq_range colour peak_boost
  npa.SpatialAmplifier.forward: x! *
  npa.SpatialAmplifier.response: freqs! *
  npa.SpatialAmplifier.to_dict: '*'
  npa.SpatialAmplifier.from_dict: stored! *
  npa.SpatialAmplifier.save: path! *
  npa.SpatialAmplifier.load: path! *
  npa.SpectralFit.summary: '*'
  npa.TimeVaryingAmplifier.from_signal: x! sfreq! design * window method per_channel ch_names multipliers aperiodic without
    freq_range mode peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared plausible
  npa.amplify: raw! out * design fit_range bad_spans sensor overwrite line_noise blinks drift psd fit per_channel aperiodic
    peaks without time_varying varying_window causal calibration colour peak_boost steps function name l_freq h_freq learnable
  npa.analyze: path! * sfreq types sensor preprocess bad_spans drift overlap freq_range peak_width_limits max_n_peaks
    min_peak_height peak_threshold window outlier_ratio high_r_squared acceptable_r_squared
  npa.analyze_batch: paths! * n_jobs progress sfreq types sensor preprocess bad_spans drift overlap freq_range peak_width_limits
    max_n_peaks min_peak_height peak_threshold window outlier_ratio high_r_squared acceptable_r_squared
  npa.compare: directory! reference *
  npa.explain: study! * every data_root device trust progress
  npa.find_bad_spans: raw! *
  npa.fit_spectra: freqs! power! * freq_range mode peak_width_limits max_n_peaks min_peak_height peak_threshold plausible
  npa.fit_spectrum: freqs! power! * freq_range mode peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared
    plausible
  npa.inspect: path_or_raw! * sfreq units types sensor
  npa.predict: result! files! * fold separate sfreq preprocess model trust device
  npa.preprocess: raw! condition! * reference bad_channels detrend reject_uv fit_range bad_spans sensor
  npa.read: path! * sfreq units types sensor preload
  npa.remove_blinks: raw! eog * bad_spans
  npa.remove_line_noise: raw! mains * bad_spans
  npa.sweep: data * preprocess model experiment folds trainer adapt align control seeds vary reference settings output_dir
    overwrite progress
  npa.train: data * preprocess model experiment folds trainer adapt align control seed settings output_dir overwrite progress
  npa.preprocessing.step.Step: '* '
  npa.preprocessing.step.Step.calibrate: calibration! *
  npa.preprocessing.step.Step.describe: outlines! unit! *
  npa.preprocessing.step.Step.survey: calibration! *
  npa.preprocessing.step.Step.pool: surveys! *
  npa.preprocessing.step.Step.restore: stored! *
  npa.preprocessing.step.Step.to_dict: '*'
  npa.preprocessing.step.Step.from_dict: stored! *
  npa.preprocessing.step.Calibrated.after: channels! *
  npa.preprocessing.step.Calibrated.outline: '*'
  npa.preprocessing.step.Calibrated.exported: '*'
  npa.preprocessing.calibration.Calibration: signal! stretches! channels! population *
  npa.preprocessing.calibration.Calibration.unbridged: '*'
  npa.preprocessing.calibration.Calibration.first: seconds! *
  npa.preprocessing.calibration.Calibration.starts: seconds! *
  npa.api.results.Result.plot: '*'
  npa.api.results.Result.report: path! *
  npa.api.results.Comparison.plot: data *
  npa.api.results.Comparison.report: path! *
  npa.loading.settings.Folds: '* name n validation seed gap parts part workers'
  npa.loading.settings.Training: '* max_epochs batch_size batches_per_epoch min_batches schedule keep patience augment
    accelerator precision memory_gb'
  npa.loading.settings.Training.batches_in: n_windows! *
  npa.loading.folds.Fold: train_subjects! val_subjects! test_subjects! part *
  npa.loading.folds.Fold.to_dict: '*'
  npa.loading.cache.Cache: folder max_gb *
  npa.loading.cache.Cache.path: kind! key! *
  npa.loading.cache.Cache.use: entries! *
  npa.loading.cache.Cache.fetch: kind! key! build! *
  npa.loading.cache.Cache.size: '*'
  npa.loading.cache.Cache.shrink: max_bytes! *
  npa.loading.cache.Cache.reserve: needed! *
  npa.study.run.run_study: run! output_dir! progress on_warnings sources *
  npa.study.predict.predict: run_dir! files! * fold separate sfreq trust device
  npa.analysis.spectral.spectral: files! * sfreq types sensor preprocess bad_spans drift overlap freq_range peak_width_limits
    max_n_peaks min_peak_height peak_threshold fmin fmax n_fft bands min_peak_spacing min_relative_peak_power r_squared_threshold
    pairs asymmetry_threshold alpha_channels
  npa.analysis.landscape.build: groups! out! * n_neighbors min_dist seed overwrite n_jobs progress sfreq types sensor
    preprocess bad_spans drift overlap freq_range peak_width_limits max_n_peaks min_peak_height peak_threshold window
    outlier_ratio high_r_squared acceptable_r_squared
  npa.analysis.landscape.place: reference! recordings! * n_jobs progress sfreq types sensor preprocess bad_spans drift
    overlap freq_range peak_width_limits max_n_peaks min_peak_height peak_threshold window outlier_ratio high_r_squared
    acceptable_r_squared
  npa.study.settings.Run: '* data! preprocess! model! trainer folds align adapt control seed cache logger overwrite'
  npa.decoding.settings.Data: '* name! root finder options subjects exclude channels subsets types sensor eog sfreq window
    stride tmin events offsets blocks fit_range fit_scope reference bad_channels bad_spans detrend reject_uv'
  npa.decoding.settings.Preprocess: '* name filter line_noise blinks drift l_freq h_freq psd fit per_channel aperiodic
    peaks without time_varying varying_window causal calibration learnable colour peak_boost function steps'
  npa.decoding.settings.Model: '* name! target options optimizer lr weight_decay members weight event_locked'
  npa.decoding.settings.Folds: '* name n validation seed gap parts part workers'
  npa.decoding.folds.Fold: train_subjects! val_subjects! test_subjects! part *
  npa.decoding.datamodule.EEGDataModule: data! preprocess training * align adapt early_against_late cache sources layout
    chains progress workers
  npa.recordings.source.Source: subject! path! session label events reader options sidecars generated processed *
  npa.filters.stream.Stream: kernel! sfreq! redesign! refresh! memory! drift *
  npa.decoding.models.linear.TangentSpace: n_chans! n_times! n_outputs! sfreq! bands shrinkage C standardise n_components
    *
  npa.recordings.sets.bids.find: root! task label labels column datatype *
  npa.recordings.sets.simulated.find: root! n_subjects n_trials effect seed drift_mv glitches steps rail_seconds flat_seconds
    *
  npa.recordings.sets.moabb.find: root! dataset arguments subjects *
  npa.preprocessing.steps.cleaning.Clean: '* line_noise! blinks! bad_channels! reference! spare_rhythms ica'
  npa.preprocessing.steps.drift.RemoveDrift: '* corner! causal!'
  npa.preprocessing.steps.filtering.Passband: '* l_freq! h_freq! causal!'
  npa.preprocessing.steps.filtering.Amplify: '* design! psd! fit! fit_range! widest_range per_channel! aperiodic! peaks!
    without! time_varying! varying_window! causal! calibration! learnable! each_start tame'
  npa.preprocessing.steps.monge.MongeMap: '* '
  npa.preprocessing.steps.picking.Pick: '* names!'
  npa.preprocessing.steps.scaling.Scale: '* align! detrend!'
  npa.preprocessing.steps.spatial.AmplifySpatially: '* colour! peak_boost! l_freq! h_freq! widest_range'
  npa.decoding.models.xdawn.Xdawn: n_chans! n_times! n_outputs! sfreq! n_filters C *
attributes:
- npa.Data.title
- npa.EEGDataModule.bank
- npa.EEGDataModule.labels
- npa.Preprocess.parametric
- npa.Preprocess.changes_signal
- npa.preprocessing.step.Step.keeps_offset
- npa.preprocessing.step.Step.has_population
- npa.preprocessing.calibration.Calibration.lengths
- npa.preprocessing.calibration.Calibration.weights
- npa.api.results.Result.score
- npa.api.results.Result.table
- npa.api.results.Result.predictions
- npa.api.results.Result.estimators
- npa.api.results.Comparison.answer
- npa.api.results.Comparison.table
- npa.api.results.Comparison.rows
- npa.api.results.Comparison.combined_sentences
- npa.loading.settings.Folds.across_subjects
- npa.loading.settings.Folds.scheme
- npa.loading.settings.Folds.suffix
- npa.preprocessing.step.Stage.CLEAN
flags:
  npa: --help --version
  npa compare: --help --no-report --reference
  npa predict: --help --out --csv --fold --separate --device --trust --overwrite --sfreq
  npa amplify: --help --report --preprocess --time-varying --fit-range --no-blinks --no-line-noise --reference --interpolate
    --drift --design --per-channel --overwrite --units --types --sensor --sfreq --no-bad-spans
  npa stream: --help --out --calibration --refresh --duration --timeout --drift --design --per-channel
  npa analyze: --help --csv --types --sensor --sfreq --no-bad-spans --jobs --preprocess --drift --overlap --freq-range
    --peak-width-limits --max-n-peaks --min-peak-height --peak-threshold --window --outlier-ratio --high-r-squared --acceptable-r-squared
  npa spectral: --help --eo --ec --out --types --sensor --sfreq --no-bad-spans --preprocess --drift --overlap --freq-range
    --peak-width-limits --max-n-peaks --min-peak-height --peak-threshold --fmin --fmax --n-fft --bands --min-peak-spacing
    --min-relative-peak-power --r-squared-threshold --pairs --asymmetry-threshold --alpha-channels
  npa envelopes: --help --band --measure --preprocess --out --types --sensor --sfreq --no-bad-spans
  npa landscape: --help
  npa landscape build: --help --n-neighbors --min-dist --seed --out --overwrite --types --sensor --sfreq --no-bad-spans
    --jobs --preprocess --drift --overlap --freq-range --peak-width-limits --max-n-peaks --min-peak-height --peak-threshold
    --window --outlier-ratio --high-r-squared --acceptable-r-squared
  npa landscape place: --help --out --types --sensor --sfreq --no-bad-spans --jobs --preprocess --drift --overlap --freq-range
    --peak-width-limits --max-n-peaks --min-peak-height --peak-threshold --window --outlier-ratio --high-r-squared --acceptable-r-squared
  npa cache: --help --dir --max-gb --clear
  npa simulate: --help
  npa inspect: --help --manifest --units --types --sensor --sfreq
  npa explain: --help --all --data-root --reference --device --trust
keys:
- data.exclude
- data.types
- data.sensor
- data.bad_spans
- preprocess.drift
- preprocess.colour
- preprocess.peak_boost
- preprocess.function
- preprocess.steps
- model.event_locked
- folds.gap
- folds.workers
- adapt
- report
choices:
  data: bids eegmat eegmmidb eegmmidb_imagery faces files hbn moabb muse_n170 simulated
  folds: kfold loso session within
  logger: csv wandb
  model: bandpower bandpower_slow best eegnet ensemble lstm lstm_paper shallow tangent waveform xdawn
  preprocess: bandpass highpass monge npa npa_aperiodic npa_causal npa_learnable npa_no_alpha npa_paper npa_peaks npa_per_channel
    npa_spatial npa_welch raw whiten
  trainer: cpu default gpu_mixed
  experiment: best components eyes paper preprocessing psd spatial
  hydra/launcher: slurm slurm_gpu
keys of a choice:
  data=bids: task datatype column label labels
  data=eegmmidb_imagery: task n_download
  data=moabb: dataset arguments
  data=simulated: n_subjects n_trials effect seed drift_mv glitches steps rail_seconds flat_seconds
  model=bandpower_slow: bands C standardise
  model=best: ''
  model=lstm_paper: readout
  model=tangent: bands shrinkage n_components C standardise
  model=xdawn: n_filters C
