# The public surface of release 0.1.0. In calls, names before * go by position too, and ! marks a required one.
calls:
  npa.Amplifier: fit! sfreq! design * multipliers aperiodic without
  npa.Amplifier.from_signal: x! sfreq! design * method per_channel ch_names multipliers aperiodic without freq_range
    mode peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared
  npa.Amplifier.from_spectra: freqs! power! sfreq! design * per_channel ch_names multipliers aperiodic without freq_range
    mode peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared
  npa.Amplifier.forward: x! *
  npa.Amplifier.ideal: freqs! *
  npa.Amplifier.response: freqs! *
  npa.Amplifier.stream: refresh memory *
  npa.Amplifier.to_dict: '*'
  npa.Amplifier.from_dict: stored! *
  npa.Amplifier.save: path! *
  npa.Amplifier.load: path! *
  npa.Amplifier.boosted_peaks: fit! *
  npa.AmplifierTransformer: sfreq! design per_channel freq_range *
  npa.AmplifierTransformer.fit: X! y *
  npa.AmplifierTransformer.transform: X! *
  npa.Data: '* name! root finder options subjects channels subsets eog sfreq window stride tmin events offsets blocks
    fit_range fit_scope reference bad_channels detrend reject_uv'
  npa.EEGDataModule: data! preprocess training * align cache sources layout progress
  npa.EEGDataModule.setup: stage *
  npa.EEGDataModule.shuffle_labels: seed! *
  npa.EEGDataModule.select: fold! seed *
  npa.EEGDataModule.rows: subjects! *
  npa.EEGDataModule.batches: rows! *
  npa.EEGDataModule.train_dataloader: '*'
  npa.EEGDataModule.val_dataloader: '*'
  npa.EEGDataModule.test_dataloader: '*'
  npa.InputError: '*'
  npa.LearnableAmplifier: fit! sfreq! *
  npa.LearnableAmplifier.from_fits: fits! sfreq! *
  npa.LearnableAmplifier.ideal: freqs! *
  npa.LearnableAmplifier.forward: x! *
  npa.NpaWarning: '*'
  npa.Preprocess: '* name filter line_noise blinks l_freq h_freq psd fit per_channel aperiodic peaks without time_varying
    varying_window causal calibration learnable'
  npa.Preprocess.named: condition! *
  npa.SpectralFit: offset! knee! exponent! peaks freq_range r_squared *
  npa.SpectralFit.aperiodic: freqs! *
  npa.SpectralFit.model: freqs! *
  npa.SpectralFit.to_dict: '*'
  npa.SpectralFits: offset! knee! exponent! peaks! r_squared! ok! freq_range! *
  npa.TimeVaryingAmplifier: amplifiers! centres! n_times! *
  npa.TimeVaryingAmplifier.from_signal: x! sfreq! design * window method per_channel ch_names multipliers aperiodic
    without freq_range mode peak_width_limits max_n_peaks min_peak_height peak_threshold poor_r_squared
  npa.TimeVaryingAmplifier.following: x! overall! window! *
  npa.TimeVaryingAmplifier.forward: x! *
  npa.TimeVaryingAmplifier.to_dict: '*'
  npa.TimeVaryingAmplifier.save: path! *
  npa.TimeVaryingAmplifier.load: path! piece *
  npa.aec: a! b! *
  npa.aec_matrix: x! orthogonalize *
  npa.amplify: raw! out * design fit_range overwrite name line_noise blinks l_freq h_freq psd fit per_channel aperiodic
    peaks without time_varying varying_window causal calibration learnable
  npa.analyze: path! * sfreq preprocess overlap freq_range peak_width_limits max_n_peaks min_peak_height peak_threshold
    window outlier_ratio high_r_squared acceptable_r_squared
  npa.analyze_batch: paths! * n_jobs progress sfreq preprocess overlap freq_range peak_width_limits max_n_peaks
    min_peak_height peak_threshold window outlier_ratio high_r_squared acceptable_r_squared
  npa.envelope_correlation: a! b! distance *
  npa.esc: a! b! *
  npa.find_events: raw! *
  npa.fit_spectra: freqs! power! * freq_range mode peak_width_limits max_n_peaks min_peak_height peak_threshold
  npa.fit_spectrum: freqs! power! * freq_range mode peak_width_limits max_n_peaks min_peak_height peak_threshold
    poor_r_squared
  npa.preprocess: raw! condition! * reference bad_channels detrend reject_uv fit_range
  npa.psd: x! sfreq! method * n_fft fmin fmax n_overlap
  npa.read: path! * sfreq units preload
  npa.remove_blinks: raw! eog *
  npa.remove_line_noise: raw! mains *
  npa.save_csv: rows! path! *
  npa.upper_envelope: x! distance *
  npa.write: raw! path! * overwrite
  npa.study.run.run_study: run! output_dir! progress on_warnings *
  npa.study.compare.compare: directory! reference *
  npa.study.predict.predict: run_dir! files! * fold separate sfreq trust
  npa.analysis.spectral.spectral: files! * sfreq preprocess overlap freq_range peak_width_limits max_n_peaks min_peak_height
    peak_threshold fmin fmax n_fft bands min_peak_spacing min_relative_peak_power r_squared_threshold pairs asymmetry_threshold
    alpha_channels
  npa.analysis.landscape.build: groups! out! * n_neighbors min_dist seed overwrite n_jobs progress sfreq preprocess
    overlap freq_range peak_width_limits max_n_peaks min_peak_height peak_threshold window outlier_ratio high_r_squared
    acceptable_r_squared
  npa.analysis.landscape.place: reference! recordings! * n_jobs progress sfreq preprocess overlap freq_range peak_width_limits
    max_n_peaks min_peak_height peak_threshold window outlier_ratio high_r_squared acceptable_r_squared
  npa.study.settings.Run: '* data! preprocess! model! trainer folds align control seed cache logger overwrite'
  npa.study.settings.Run.essence: '*'
  npa.study.settings.Run.folder_name: '*'
  npa.decoding.settings.Data: '* name! root finder options subjects channels subsets eog sfreq window stride tmin
    events offsets blocks fit_range fit_scope reference bad_channels detrend reject_uv'
  npa.decoding.settings.Preprocess: '* name filter line_noise blinks l_freq h_freq psd fit per_channel aperiodic
    peaks without time_varying varying_window causal calibration learnable'
  npa.decoding.settings.Preprocess.named: condition! *
  npa.decoding.settings.Model: '* name! target options optimizer lr weight_decay members weight'
  npa.decoding.settings.Training: '* max_epochs batch_size batches_per_epoch min_batches schedule keep patience
    augment accelerator precision memory_gb'
  npa.decoding.settings.Folds: '* name n validation seed parts part'
  npa.decoding.folds.Fold: train_subjects! val_subjects! test_subjects! *
  npa.decoding.cache.Cache: folder max_gb *
  npa.decoding.cache.Cache.path: kind! key! *
  npa.decoding.cache.Cache.fetch: kind! key! build! *
  npa.decoding.cache.Cache.size: '*'
  npa.decoding.cache.Cache.shrink: max_bytes! *
  npa.decoding.cache.Cache.reserve: needed! *
  npa.decoding.datamodule.EEGDataModule: data! preprocess training * align cache sources layout progress
  npa.decoding.datamodule.EEGDataModule.setup: stage *
  npa.decoding.datamodule.EEGDataModule.shuffle_labels: seed! *
  npa.decoding.datamodule.EEGDataModule.select: fold! seed *
  npa.decoding.datamodule.EEGDataModule.rows: subjects! *
  npa.decoding.datamodule.EEGDataModule.batches: rows! *
  npa.decoding.datamodule.EEGDataModule.train_dataloader: '*'
  npa.decoding.datamodule.EEGDataModule.val_dataloader: '*'
  npa.decoding.datamodule.EEGDataModule.test_dataloader: '*'
  npa.recordings.source.Source: subject! path! session label events reader options sidecars generated *
  npa.recordings.source.Source.open: '*'
  npa.filters.stream.Stream: kernel! sfreq! redesign! refresh! memory! *
  npa.filters.stream.Stream.delay: freq! *
  npa.decoding.models.lstm.LSTMDecoder: n_chans! n_times! n_outputs! sfreq! n_units max_norm readout n_bins drop_prob
    *
  npa.decoding.models.shallow.Shallow: n_chans! n_times! n_outputs! sfreq! *
  npa.decoding.models.linear.BandPower: n_chans! n_times! n_outputs! sfreq! bands C standardise *
  npa.decoding.models.linear.TangentSpace: n_chans! n_times! n_outputs! sfreq! bands shrinkage C standardise *
  npa.decoding.models.linear.Waveform: n_chans! n_times! n_outputs! sfreq! step C standardise *
  npa.recordings.sets.bids.find: root! task label labels column *
  npa.recordings.sets.eegmat.find: root! *
  npa.recordings.sets.eegmmidb.find: root! task n_download *
  npa.recordings.sets.faces.find: root! *
  npa.recordings.sets.files.find: root! *
  npa.recordings.sets.hbn.find: root! download download_dir *
  npa.recordings.sets.muse_n170.find: root! *
  npa.recordings.sets.simulated.find: root! n_subjects n_trials effect seed *
attributes:
- npa.Amplifier.r_squared
- npa.Amplifier.shaping
- npa.LearnableAmplifier.fit
- npa.Preprocess.fitted
- npa.decoding.settings.Preprocess.fitted
- npa.decoding.settings.Model.decoders
- npa.recordings.source.Source.digest
flags:
  npa: -h --help --version
  npa train: -h --help
  npa compare: -h --help directory --reference --no-report
  npa predict: -h --help run_dir files --out --csv --fold --separate --trust --overwrite --sfreq
  npa amplify: -h --help source out --report --time-varying --fit-range --no-blinks --no-line-noise --reference
    --interpolate --units --design --per-channel --overwrite --sfreq
  npa stream: -h --help name --out --calibration --refresh --duration --timeout --design --per-channel
  npa analyze: -h --help files --csv --sfreq --jobs --preprocess --overlap --freq-range --peak-width-limits --max-n-peaks
    --min-peak-height --peak-threshold --window --outlier-ratio --high-r-squared --acceptable-r-squared
  npa spectral: -h --help file --eo --ec --out --sfreq --preprocess --overlap --freq-range --peak-width-limits --max-n-peaks
    --min-peak-height --peak-threshold --fmin --fmax --n-fft --bands --min-peak-spacing --min-relative-peak-power
    --r-squared-threshold --pairs --asymmetry-threshold --alpha-channels
  npa envelopes: -h --help file --band --measure --preprocess --out --sfreq
  npa landscape: -h --help
  npa landscape build: -h --help groups --n-neighbors --min-dist --seed --out --overwrite --sfreq --jobs --preprocess
    --overlap --freq-range --peak-width-limits --max-n-peaks --min-peak-height --peak-threshold --window --outlier-ratio
    --high-r-squared --acceptable-r-squared
  npa landscape place: -h --help reference files --out --sfreq --jobs --preprocess --overlap --freq-range --peak-width-limits
    --max-n-peaks --min-peak-height --peak-threshold --window --outlier-ratio --high-r-squared --acceptable-r-squared
  npa cache: -h --help --dir --max-gb --clear
keys:
- data.name
- data.root
- data.finder
- data.subjects
- data.channels
- data.eog
- data.sfreq
- data.window
- data.stride
- data.tmin
- data.events
- data.blocks
- data.fit_range
- data.fit_scope
- data.reference
- data.bad_channels
- data.detrend
- data.reject_uv
- preprocess.name
- preprocess.filter
- preprocess.line_noise
- preprocess.blinks
- preprocess.l_freq
- preprocess.h_freq
- preprocess.psd
- preprocess.per_channel
- preprocess.aperiodic
- preprocess.peaks
- preprocess.without
- preprocess.time_varying
- preprocess.varying_window
- preprocess.causal
- preprocess.calibration
- preprocess.learnable
- model.name
- model._target_
- model.optimizer
- model.lr
- model.weight_decay
- model.weight
- trainer.max_epochs
- trainer.batch_size
- trainer.batches_per_epoch
- trainer.min_batches
- trainer.schedule
- trainer.keep
- trainer.patience
- trainer.augment
- trainer.accelerator
- trainer.precision
- trainer.memory_gb
- folds.name
- folds.n
- folds.validation
- folds.seed
- folds.parts
- folds.part
- align
- control
- seed
- cache.dir
- cache.max_gb
- logger.name
- logger.project
- logger.entity
- logger.group
- logger.mode
- overwrite
- data.subsets
- data.offsets
- preprocess.fit
- model.members
- output_dir
- data_dir
choices:
  data: bids eegmat eegmmidb eegmmidb_imagery faces files hbn muse_n170 simulated
  folds: kfold loso
  hydra/launcher: slurm slurm_gpu
  logger: csv wandb
  model: bandpower bandpower_slow eegnet ensemble lstm lstm_paper shallow tangent waveform
  preprocess: bandpass highpass npa npa_aperiodic npa_causal npa_learnable npa_no_alpha npa_paper npa_peaks npa_per_channel
    npa_welch raw whiten
  trainer: cpu default gpu_mixed
  experiment: best components eyes paper preprocessing psd
keys of a choice:
  data=bids: name task column label labels
  data=eegmat: name fit_range
  data=eegmmidb: name task n_download subsets
  data=eegmmidb_imagery: name finder task tmin window
  data=faces: name sfreq tmin window eog fit_scope reference detrend reject_uv
  data=files: name
  data=hbn: name download download_dir subsets events offsets
  data=muse_n170: name tmin window
  data=simulated: name n_subjects n_trials effect seed tmin window
  model=bandpower: name _target_ bands C standardise
  model=bandpower_slow: name bands
  model=eegnet: name _target_ drop_prob lr
  model=ensemble: name members
  model=lstm: name _target_ n_units max_norm drop_prob lr weight_decay
  model=lstm_paper: ''
  model=shallow: name _target_ drop_prob lr weight_decay
  model=tangent: name _target_ bands shrinkage C standardise
  model=waveform: name _target_ step C standardise
