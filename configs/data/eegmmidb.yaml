# Eyes open against closed. Without a root, MNE downloads n_download subjects.
name: eegmmidb
task: eyes
n_download: 20
subsets:
  front: [Fp1, Fp2, Fz]
  centre: [Cz, C3, C4]
  back: [O1, O2, Oz, Pz]
