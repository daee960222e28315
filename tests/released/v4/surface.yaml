# What commit ec7659e added to the public surface, in the notation of v1/surface.yaml.
calls:
  npa.as_annotations: predictions! duration *
  npa.decoder_module: data! model *
  npa.predict_fold: module! data! *
  npa.EEGDataModule.select_fold: index! folds seed *
  npa.Data: '* name! trim positive'
  npa.decoding.settings.Model: '* name! latent_alignment pool_windows'
  npa.decoding.settings.Training: '* usual_windows'
  npa.decoding.models.line_net.LineNet: n_chans! n_times! n_outputs! sfreq! chs_info band n_filters gain *
  npa.decoding.models.response_net.ResponseNet: n_chans! n_times! n_outputs! sfreq! chs_info step n_filters drop_prob gain *
  npa.decoding.models.rhythm_net.RhythmNet: n_chans! n_times! n_outputs! sfreq! chs_info bands n_filters onset shrinkage
    gain *
  npa.recordings.sets.sleep_edf.find: root! *
attributes:
- npa.EEGDataModule.training_view
flags:
  npa doctor: --help
  npa amplify: --variable
keys:
- data.trim
- data.positive
- model.latent_alignment
- model.pool_windows
- trainer.usual_windows
choices:
  data: sleep_edf
  model: best_network line_net response_net rhythm_net
  experiment: best_network
keys of a choice:
  model=lstm: start latent_alignment
  model=shallow: filter_seconds start latent_alignment
