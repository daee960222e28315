# Any of braindecode's classifiers, by name. Further keys, as in +model.drop_prob=0.1, go to its constructor.
name: braindecode
_target_: npa.decoding.models.braindecode.Braindecode
architecture: EEGNet
weights: null # pretrained: a folder, a file or a name on the Hugging Face hub
freeze: false # train only a new head
rate: null # Hz that the network expects; by default that of the weights, or else the study's
units: null # such as uV or 100uV; by default each channel has unit power
