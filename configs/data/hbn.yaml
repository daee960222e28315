# Eyes open against closed in children. Without a root, eegdash downloads these subjects.
name: hbn
download: [NDARDB033FW5, NDARAC589YMB, NDARAC853CR6, NDARAE710YWG, NDARAH239PGG, NDARAL897CYV]
download_dir: ~/eegdash_data
subsets:
  all: [E22, E9, E33, E24, E11, E124, E122, E29, E6, E111, E45, E36, E104, E108, E42, E55, E93, E58, E52, E62, E92, E96, E70, Cz]
  front: [E22, E9, E11]
  centre: [Cz, E36, E104]
  back: [E70, E62, E92, E96]
events:
  instructed_toCloseEyes: eyes_closed
  instructed_toOpenEyes: eyes_open
offsets:
  instructed_toCloseEyes: [15, 17, 19, 21, 23, 25, 27]
  instructed_toOpenEyes: [5, 7, 9, 11, 13, 15, 17]
