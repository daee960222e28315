"""The sources that a methods section may cite, each under the words that cite it."""

SOURCES = {
    "Ablin et al. 2018": "Ablin, Cardoso and Gramfort (2018). Faster independent component analysis by preconditioning "
    "with Hessian approximations. IEEE Transactions on Signal Processing 66, 4040-4049.",
    "Bigdely-Shamlo et al. 2015": "Bigdely-Shamlo, Mullen, Kothe, Su and Robbins (2015). The PREP pipeline: "
    "standardized preprocessing for large-scale EEG analysis. Frontiers in Neuroinformatics 9, 16.",
    "Jas et al. 2017": "Jas, Engemann, Bekhti, Raimondo and Gramfort (2017). Autoreject: automated artifact rejection "
    "for MEG and EEG data. NeuroImage 159, 417-429.",
    "Mullen et al. 2015": "Mullen et al. (2015). Real-time neuroimaging and cognitive monitoring using wearable dry "
    "EEG. "
    "IEEE Transactions on Biomedical Engineering 62, 2553-2567.",
    "Perrin et al. 1989": "Perrin, Pernier, Bertrand and Echallier (1989). Spherical splines for scalp potential and "
    "current density mapping. Electroencephalography and Clinical Neurophysiology 72, 184-187.",
    "Pion-Tonachini et al. 2019": "Pion-Tonachini, Kreutz-Delgado and Makeig (2019). ICLabel: an automated "
    "electroencephalographic independent component classifier, dataset, and website. NeuroImage 198, 181-197.",
    "Bakas et al. 2025": "Bakas et al. (2025). Latent alignment in deep learning models for EEG decoding. Journal of "
    "Neural Engineering 22.",
    "Barachant et al. 2012": "Barachant, Bonnet, Congedo and Jutten (2012). Multiclass brain-computer interface "
    "classification by Riemannian geometry. IEEE Transactions on Biomedical Engineering 59, 920-928.",
    "Donoghue et al. 2020": "Donoghue et al. (2020). Parameterizing neural power spectra into periodic and aperiodic "
    "components. Nature Neuroscience 23, 1655-1665.",
    "Doyle, Toussaint and Evans": "Doyle, Toussaint and Evans. Amplifying the Neural Power Spectrum.",
    "Engemann et al. 2022": "Engemann et al. (2022). A reusable benchmark of brain-age prediction from M/EEG "
    "resting-state signals. NeuroImage 262, 119521.",
    "Gnassounou et al. 2024": "Gnassounou, Collas, Flamary, Lounici and Gramfort (2024). arXiv:2407.14303.",
    "Gramfort et al. 2013": "Gramfort et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7, 267.",
    "Lawhern et al. 2018": "Lawhern et al. (2018). EEGNet: a compact convolutional neural network for EEG-based "
    "brain-computer interfaces. Journal of Neural Engineering 15, 056013.",
    "Lin et al. 2006": "Lin, Zhang, Wu and Gao (2006). Frequency recognition based on canonical correlation analysis "
    "for SSVEP-based BCIs. IEEE Transactions on Biomedical Engineering 53, 2610-2614.",
    "Nadeau and Bengio 2003": "Nadeau and Bengio (2003). Inference for the generalization error. Machine Learning 52, "
    "239-281.",
    "Rivet et al. 2009": "Rivet, Souloumiac, Attina and Gibert (2009). xDAWN algorithm to enhance evoked potentials: "
    "application to brain-computer interface. IEEE Transactions on Biomedical Engineering 56, 2035-2043.",
    "Schirrmeister et al. 2017": "Schirrmeister et al. (2017). Deep learning with convolutional neural networks for "
    "EEG decoding and visualization. Human Brain Mapping. doi:10.1002/hbm.23730",
}


def cited_in(paragraph: str) -> list[str]:
    return sorted(source for words, source in SOURCES.items() if words in paragraph)
