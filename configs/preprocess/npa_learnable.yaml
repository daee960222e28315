# The response is a layer of the decoder, trained with it.
name: npa_learnable
learnable: true
